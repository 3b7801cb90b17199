//! Holding back a candidate's reports until it is known to be the one that is used.

use psr_gym_core::Recorder;

#[derive(Default)]
pub struct Deferred {
    scalars: Vec<(String, usize, f64)>,
    choices: Vec<(String, String)>,
    warnings: Vec<String>,
    /// Not replayed: time counts whether or not the candidate is used.
    pub plan_seconds: f64,
}

impl Deferred {
    pub fn replay(self, recorder: &mut dyn Recorder) {
        self.scalars.iter().for_each(|(tag, step, value)| recorder.scalar(tag, *step, *value));
        self.choices.iter().for_each(|(name, value)| recorder.choice(name, value));
        self.warnings.iter().for_each(|message| recorder.warning(message));
    }
}

impl Recorder for Deferred {
    fn scalar(&mut self, tag: &str, step: usize, value: f64) {
        self.scalars.push((tag.to_owned(), step, value));
    }

    fn choice(&mut self, name: &str, value: &str) {
        self.choices.push((name.to_owned(), value.to_owned()));
    }

    fn warning(&mut self, message: &str) {
        self.warnings.push(message.to_owned());
    }

    fn planned(&mut self, seconds: f64) {
        self.plan_seconds += seconds;
    }
}
