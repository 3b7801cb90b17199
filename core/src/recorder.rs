//! How an agent reports.

use std::collections::BTreeMap;

/// Where an agent reports. It knows nothing of files or terminals.
pub trait Recorder {
    /// One point of a curve. Tags start with `fit/`, `plan/` or `train/`, and steps rise within a tag.
    /// Those under `train/` reach TensorBoard while the job runs.
    fn scalar(&mut self, _tag: &str, _step: usize, _value: f64) {}

    /// A setting that the agent chose from the data, or a fact about its result.
    fn choice(&mut self, _name: &str, _value: &str) {}

    /// A reason, in plain words, to distrust the result, with what to change.
    fn warning(&mut self, _message: &str) {}

    /// The share of the training that is done, from 0 to 1. Spending the budget reports it too.
    fn progress(&mut self, _share: f64) {}

    /// Time that went to planning rather than fitting.
    fn planned(&mut self, _seconds: f64) {}
}

/// A recorder that keeps nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silent;

impl Recorder for Silent {}

/// A recorder that keeps everything, to be stored later or passed on.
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
