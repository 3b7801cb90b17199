//! `show`: a page of what a model has learned.

use super::arguments::{LogChoice, Show};
use super::inspection::log_digest;
use super::refuse_overwriting;
use super::terminal::{tell, warn};
use crate::view::{self, Sample};
use psr_gym_core::{Error, Result, files};
use psr_gym_logs::Purpose;
use psr_gym_planning::ModelPolicy;
use std::path::Path;

const NOT_HELD_OUT: &str = "this is the log that the model was fitted to, so its calibration looks better than it would on new data; give another log";

pub fn show(arguments: &Show) -> Result<()> {
    let policy = ModelPolicy::load(&arguments.model)?;
    files::refuse_other_formats(&arguments.out, ".html")?;
    refuse_overwriting(&arguments.out, &[&arguments.model])?;
    let choice = LogChoice { data: arguments.data.clone(), reading: arguments.reading.clone() };
    let read = || choice.read(Purpose::Predicting(policy.problem()), Some(&arguments.out));
    let log = (!choice.data.is_empty()).then(read).transpose()?;

    if log.as_ref().is_some_and(|log| log.data.problem() != policy.problem()) {
        let fix = "give a log without them, or fit the model again";
        return Err(Error::Input(format!(
            "a page cannot step through actions or observations that the model has never seen; {fix}"
        )));
    }

    let name = |path: &Path| path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned();
    let from_log =
        format!("The episodes are from {}.", choice.paths().into_iter().map(name).collect::<Vec<_>>().join(", "));
    let mut judged_on = from_log.clone();
    let fitted_to = policy.notes().and_then(|notes| notes.log_digest.as_ref());
    if log.as_ref().zip(fitted_to).is_some_and(|(log, digest)| log_digest(&log.data) == *digest) {
        warn(&[NOT_HELD_OUT.to_owned()]);
        judged_on += &format!(" Warning: {NOT_HELD_OUT}.");
    }

    let [episodes, held_out] =
        [&from_log, &judged_on].map(|source| log.as_ref().map(|log| Sample { data: &log.data, source }));
    files::write(&arguments.out, view::render(&name(&arguments.model), &policy, episodes, held_out)?.as_bytes())?;
    tell(format!("wrote {}", arguments.out.display()));
    Ok(())
}
