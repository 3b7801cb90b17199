//! `show`: a page of what a model has learned.

use super::arguments::{EnvChoice, LogChoice, Show};
use super::inspection::log_digest;
use super::playing::Playing;
use super::refuse_overwriting;
use super::terminal::{note, tell, warn};
use crate::evaluation::Trials;
use crate::view::{self, Sample};
use psr_gym_core::{Environment, Registry, Result, Seed, files};
use psr_gym_logs::Purpose;
use psr_gym_planning::ModelPolicy;
use std::path::Path;

/// The page has as many steps as that of a job with so many episodes of evaluation. More would add none.
const EVALUATION_EPISODES: usize = 100;

const NOT_HELD_OUT: &str = "this is the log that the model was fitted to, so its calibration looks better than it would on new data; give another log";

pub fn show(arguments: &Show, registry: &Registry) -> Result<()> {
    files::refuse_other_formats(&arguments.out, ".html")?;
    refuse_overwriting(&arguments.out, &[&arguments.model])?;
    let title = file_name(&arguments.model);
    let page = match &arguments.env {
        Some(env) => in_environment(&title, env, arguments, registry)?,
        None if arguments.data.is_empty() => view::render(&title, &ModelPolicy::load(&arguments.model)?, None, None)?,
        None => on_log(&title, arguments)?,
    };
    files::write(&arguments.out, page.as_bytes())?;
    tell(format!("wrote {}", arguments.out.display()));
    Ok(())
}

fn in_environment(title: &str, env: &str, arguments: &Show, registry: &Registry) -> Result<String> {
    let choice = EnvChoice { env: env.to_owned(), set: arguments.set.clone() };
    let Playing { model, player, mut env, max_steps } =
        Playing::new(&arguments.model, &choice, arguments.seed, registry)?;
    let seed = Seed::new(arguments.seed as u64);
    let trials = Trials { episodes: EVALUATION_EPISODES, max_steps, seed, shortest_paths: &[] };
    let page = view::render_played(title, &model, player, &mut env, trials, None)?;
    note(&env.notes());
    Ok(page)
}

fn on_log(title: &str, arguments: &Show) -> Result<String> {
    let model = ModelPolicy::load(&arguments.model)?;
    let choice = LogChoice { data: arguments.data.clone(), reading: arguments.reading.clone() };
    let mut data = choice.read(Purpose::Predicting(model.problem()), Some(&arguments.out))?.data;

    let names: Vec<String> = choice.paths().into_iter().map(file_name).collect();
    let from_log = format!("The episodes are from {}.", names.join(", "));
    let mut judged_on = from_log.clone();
    let fitted_to = model.notes().and_then(|notes| notes.log_digest.as_ref());
    if fitted_to.is_some_and(|digest| log_digest(&data) == *digest) {
        warn(&[NOT_HELD_OUT.to_owned()]);
        judged_on += &format!(" Warning: {NOT_HELD_OUT}.");
    }

    if data.problem() != model.problem() {
        let (adapted, _) = model.clone().adapted_to(data.problem())?;
        data = adapted.own_steps(data)?;
    }
    let [episodes, held_out] = [&from_log, &judged_on].map(|source| Some(Sample { data: &data, source }));
    view::render(title, &model, episodes, held_out)
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}
