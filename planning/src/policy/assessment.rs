//! What a log says of a policy.

use serde::{Deserialize, Serialize};

/// The discounted values of a log's own policy and of another, as estimated from that log alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Assessment {
    /// The value of the policy that wrote the log.
    pub log: Estimate,
    /// That of the policy which was assessed.
    pub policy: Estimate,
    /// The second minus the first. It is estimated by itself, so it need not be the difference of their estimates.
    pub gain: Estimate,
    /// Which side of 0 the interval of the gain is on.
    pub verdict: Verdict,
    /// What the figures mean, and what they rest on, in sentences.
    pub basis: Vec<String>,
    /// Reasons to trust them less, each with what to do.
    pub warnings: Vec<String>,
}

/// A value with its 95% interval. What the log leaves open is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The best guess.
    pub estimate: Option<f64>,
    /// The lower end of the interval.
    pub low: Option<f64>,
    /// Its upper end.
    pub high: Option<f64>,
}

impl Estimate {
    #[doc(hidden)]
    pub fn new(estimate: f64, [low, high]: [f64; 2]) -> Self {
        let [estimate, low, high] = [estimate, low, high].map(|value| value.is_finite().then_some(value));
        Self { estimate, low, high }
    }
}

/// With two digits of the interval's width.
impl std::fmt::Display for Estimate {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        const MOST_DECIMALS: f64 = 6.0;
        let Self { estimate: Some(estimate), low: Some(low), high: Some(high) } = *self else {
            return write!(out, "unknown");
        };
        let decimals = (1.0 - (high - low).log10().floor()).clamp(0.0, MOST_DECIMALS) as usize;
        write!(out, "{estimate:.decimals$} (95% interval {low:.decimals$} to {high:.decimals$})")
    }
}

/// How a policy compares with the one that wrote a log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The whole interval of the gain is above 0.
    Better,
    /// It is below 0.
    Worse,
    /// It holds 0, or there is none.
    #[default]
    Unknown,
}

impl Verdict {
    #[doc(hidden)]
    pub fn of(gain: Estimate) -> Self {
        match gain {
            Estimate { low: Some(low), .. } if low > 0.0 => Self::Better,
            Estimate { high: Some(high), .. } if high < 0.0 => Self::Worse,
            _ => Self::Unknown,
        }
    }
}
