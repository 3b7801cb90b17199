//! Logging each choice that an agent makes, with its reason.

use psr_gym_core::Recorder;
use std::fmt::Display;

/// Logs a choice under `name`, and why it was made under `name_reason`.
pub fn record(recorder: &mut dyn Recorder, name: &str, value: impl Display, reason: impl Display) {
    recorder.choice(name, &value.to_string());
    recorder.choice(&format!("{name}_reason"), &reason.to_string());
}

/// The option if the user gave it, and otherwise the automatic value, which is logged with its reason.
pub fn given_or<T: Display>(given: Option<T>, name: &str, automatic: (T, &str), recorder: &mut dyn Recorder) -> T {
    let (value, reason) = given.map_or(automatic, |value| (value, "as given"));
    record(recorder, name, &value, reason);
    value
}
