//! What a model file says of how it was learned. Acting never depends on it.

use super::KEY;
use crate::policy::{Assessment, Fingerprint};
use psr_gym_core::Log;
use safetensors::SafeTensors;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Notes {
    pub agent: String,
    pub steps: usize,
    /// A digest of the log that it was fitted to, if it was.
    pub log_digest: Option<String>,
    /// Of the steps of any log that it learned from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<Fingerprint>,
    /// What the log that it was fitted to says of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assessment: Option<Assessment>,
    pub choices: BTreeMap<String, String>,
    pub warnings: Vec<String>,
    /// The leading singular values of the first spectral fit.
    pub spectrum: Vec<f64>,
}

impl Notes {
    pub const SPECTRUM_TAG: &str = "fit/singular_value";

    pub fn new(agent: &str, steps: usize, log: &Log) -> Self {
        let points = log.curves.get(Self::SPECTRUM_TAG).map_or(&[][..], Vec::as_slice);
        let first_fit = points.chunk_by(|a, b| a.0 < b.0).next().unwrap_or_default();
        let spectrum = first_fit.iter().map(|point| point.1).take_while(|value| value.is_finite()).collect();
        let (choices, warnings) = (log.choices.clone(), log.warnings.clone());
        Self { agent: agent.to_owned(), steps, choices, warnings, spectrum, ..Self::default() }
    }

    /// A model file with these notes, and its tensors untouched. A file of any other kind stays as it is.
    pub fn added_to(&self, bytes: Vec<u8>) -> Vec<u8> {
        let rewritten = || {
            let (_, header) = SafeTensors::read_metadata(&bytes).ok()?;
            let mut description: serde_json::Value =
                serde_json::from_str(header.metadata().as_ref()?.get(KEY)?).ok()?;
            description.as_object_mut()?.insert("notes".to_owned(), serde_json::to_value(self).ok()?);
            let tensors = SafeTensors::deserialize(&bytes).ok()?.tensors();
            safetensors::serialize(tensors, Some([(KEY.to_owned(), description.to_string())].into())).ok()
        };
        rewritten().unwrap_or(bytes)
    }
}
