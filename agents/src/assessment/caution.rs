//! Choosing how far a fitted policy may depart from the log's.

use super::findings::Findings;
use super::interval::Interval;
use crate::choices::record;
use psr_gym_core::{Recorder, Result};
use psr_gym_planning::network::Caution;
use psr_gym_planning::simd::argmax;

/// From the boldest to that which only follows the log.
const CAUTIONS: [Option<Caution>; 4] =
    [None, Some(Caution::Support(0.05)), Some(Caution::Support(1.0)), Some(Caution::Imitation)];

/// A degree of caution, and what the log says of the policy under it. That is nothing if it takes an action that the log never does.
pub type Judged = (Option<Caution>, Option<Findings>);

/// The boldest that is shown to gain; or else none, if the model shows that within the log's actions; or else the safer way to follow the log.
pub fn choose(
    mut judge: impl FnMut(Option<Caution>) -> Result<Option<Findings>>,
    moments: usize,
    recorder: &mut dyn Recorder,
) -> Result<Judged> {
    let mut tried: Vec<Judged> = Vec::new();
    let is_shown =
        |tried: &[Judged]| tried.iter().flat_map(|(_, findings)| findings).any(|findings| findings.gain().low > 0.0);
    for caution in CAUTIONS {
        if !is_shown(&tried) {
            tried.push((caution, judge(caution)?));
        }
    }

    let is_likely = |bold: &Findings| !bold.goes_beyond(moments) && bold.gains_in_the_model();
    let (best, reason) = if is_shown(&tried) {
        (tried.len() - 1, "it is the boldest that was shown to gain")
    } else if tried[0].1.as_ref().is_some_and(is_likely) {
        (0, "it gains in the model, by actions that the log has tried")
    } else {
        (safest(&tried), "none was shown to gain, and it is the safer way to follow the log")
    };
    let gains: Vec<String> = tried
        .iter()
        .map(|(caution, findings)| format!("{} {}", name_of(*caution), gain_in_words(findings.as_ref())))
        .collect();
    record(recorder, "caution", name_of(tried[best].0), format!("{reason}: {}", gains.join("; ")));
    Ok(tried.swap_remove(best))
}

/// The way to follow the log whose gain has the higher lower end. Both are the same copy, so its doubts are left out.
fn safest(tried: &[Judged]) -> usize {
    let least_gain = |(caution, findings): &Judged| match findings {
        _ if !only_follows(*caution) => f64::NEG_INFINITY,
        Some(findings) => Interval::of_gain(&findings.gain).low,
        None => f64::MIN,
    };
    argmax(tried.iter().map(least_gain))
}

/// Whether the policy's own actions then count for nothing.
pub fn only_follows(caution: Option<Caution>) -> bool {
    matches!(caution, Some(Caution::Support(1.0..) | Caution::Imitation))
}

fn name_of(caution: Option<Caution>) -> &'static str {
    match caution {
        None => "none",
        Some(Caution::Support(..1.0)) => "tried actions",
        Some(Caution::Support(_)) => "the log's likeliest action",
        Some(Caution::Imitation) => "the log's policy",
    }
}

pub fn gain_in_words(findings: Option<&Findings>) -> String {
    let in_words = |gain: Interval| format!("{:+.4} ({:.4} to {:.4})", gain.estimate, gain.low, gain.high);
    findings.map_or("unbounded".to_owned(), |findings| in_words(findings.gain()))
}
