//! A recorder that keeps everything, to be stored later or passed on.

use crate::Recorder;
use std::collections::BTreeMap;

/// What an agent has reported.
#[derive(Debug, Default)]
pub struct Log {
    /// Each tag's steps and values.
    pub curves: BTreeMap<String, Vec<(usize, f64)>>,
    /// The last value of each choice.
    pub choices: BTreeMap<String, String>,
    /// Each warning once.
    pub warnings: Vec<String>,
    /// The time spent planning.
    pub plan_seconds: f64,
}

impl Log {
    /// Reports everything again but the time, which counts whether or not a candidate's log is used.
    pub fn replay(&self, recorder: &mut dyn Recorder) {
        for (tag, points) in &self.curves {
            points.iter().for_each(|&(step, value)| recorder.scalar(tag, step, value));
        }
        self.choices.iter().for_each(|(name, value)| recorder.choice(name, value));
        self.warnings.iter().for_each(|message| recorder.warning(message));
    }
}

impl Recorder for Log {
    fn scalar(&mut self, tag: &str, step: usize, value: f64) {
        self.curves.entry(tag.to_owned()).or_default().push((step, value));
    }

    fn choice(&mut self, name: &str, value: &str) {
        self.choices.insert(name.to_owned(), value.to_owned());
    }

    fn warning(&mut self, message: &str) {
        if !self.warnings.iter().any(|known| known == message) {
            self.warnings.push(message.to_owned());
        }
    }

    fn planned(&mut self, seconds: f64) {
        self.plan_seconds += seconds;
    }
}
