//! The commands. Only this module talks to the terminal.

mod arguments;
#[cfg(feature = "learning")]
mod assessing;
mod catalogue;
mod forecasts;
mod hindsight;
mod inspection;
mod launcher;
#[cfg(feature = "learning")]
mod learning;
mod logs;
mod models;
mod playing;
mod showing;
mod signals;
mod slurm;
mod solving;
mod suites;
mod terminal;

pub use launcher::heed_launcher;

use crate::config::parse_setting;
use arguments::{Command, EnvChoice};
use clap::{CommandFactory, Parser};
use psr_gym_core::{Environment, Error, Registry, Result, Table, TabularModel, files};
use psr_gym_envs::{EnvSetup, Wrapped};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

/// How a command that ran to its end went.
#[derive(Clone, Copy, PartialEq)]
enum Status {
    Done = 0,
    Failed = 1,
    BadInput = 2,
}

/// Runs the `psr-gym` command line with the environments and agents in `registry`.
pub fn main(registry: Registry) -> ExitCode {
    // A panic in a job, in libtorch or on a damaged Parquet file is reported as an error, so it is not also printed as a crash.
    let print_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let handled = rayon::current_thread_index().is_some()
            || panic.location().is_some_and(|place| {
                ["/tch-", "/parquet-", "/bytes-"].iter().any(|library| place.file().contains(library))
            });
        if !handled {
            print_panic(panic);
        }
    }));
    let status = dispatch(Command::parse(), &registry).unwrap_or_else(|error| {
        terminal::tell(format!("error: {error}"));
        if error.is_bad_input() { Status::BadInput } else { Status::Failed }
    });
    ExitCode::from(status as u8)
}

fn dispatch(command: Command, registry: &Registry) -> Result<Status> {
    match command {
        Command::Run(arguments) => return suites::run(&arguments, registry),
        Command::Report(arguments) => return suites::report(&arguments),
        Command::Submit(arguments) => return slurm::submit(&arguments, registry),
        Command::Check(arguments) => return models::check(&arguments, registry),
        Command::List(arguments) => catalogue::list(&arguments, registry)?,
        Command::Init { file } => catalogue::init(&file)?,
        Command::Solve(arguments) => solving::solve(&arguments, registry)?,
        Command::Export(arguments) => models::export(&arguments, registry)?,
        Command::Collect(arguments) => logs::collect(&arguments, registry)?,
        Command::Inspect(arguments) => inspection::inspect(&arguments)?,
        #[cfg(feature = "learning")]
        Command::Fit(arguments) => learning::fit(&arguments, registry)?,
        #[cfg(feature = "learning")]
        Command::Assess(arguments) => assessing::assess(&arguments, registry)?,
        #[cfg(feature = "learning")]
        Command::Train(arguments) => learning::train(&arguments, registry)?,
        #[cfg(not(feature = "learning"))]
        Command::Fit(_) | Command::Assess(_) | Command::Train(_) => {
            return Err(Error::Input("this program cannot learn; build it with the feature `learning`".to_owned()));
        }
        Command::Eval(arguments) => logs::eval(&arguments, registry)?,
        Command::Predict(arguments) => logs::predict(&arguments)?,
        Command::Show(arguments) => showing::show(&arguments, registry)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "psr-gym", &mut script);
            terminal::say(String::from_utf8_lossy(&script));
        }
    }
    Ok(Status::Done)
}

fn settings(settings: &[String]) -> Result<Table> {
    settings.iter().map(|setting| parse_setting(setting).map(|(key, value)| (key.to_owned(), value))).collect()
}

fn refuse_overwriting(out: &Path, inputs: &[&Path]) -> Result<()> {
    if out
        .canonicalize()
        .is_ok_and(|out| inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == out)))
    {
        return Err(Error::file(out, "is also an input, and would be lost; choose another name"));
    }
    files::check_writable(out)
}

impl EnvChoice {
    fn setup(&self, discount: Option<f64>, registry: &Registry) -> Result<EnvSetup> {
        let mut options = settings(&self.set)?;
        options.extend(discount.map(|discount| ("discount".to_owned(), discount.into())));
        let setup = EnvSetup::new(&self.env, &options, Path::new(""), registry)?;
        terminal::warn(&setup.warnings);
        Ok(setup)
    }

    /// The same, with rewards as part of the observations if they are `needed`.
    fn observing_reward(&self, needed: bool) -> Self {
        let setting = needed.then(|| "observe_reward=true".to_owned());
        Self { set: setting.into_iter().chain(self.set.iter().cloned()).collect(), ..self.clone() }
    }

    /// The environment, with its true model.
    fn tabular(&self, discount: Option<f64>, registry: &Registry) -> Result<(Wrapped, Arc<TabularModel>)> {
        let env = self.setup(discount, registry)?.build(0)?;
        self.model_of(&env).map(|model| (env, model))
    }

    fn model_of(&self, env: &Wrapped) -> Result<Arc<TabularModel>> {
        let fix = "use a classic problem, or a .pomdp or .pomdpx file, without wrappers";
        env.model().ok_or_else(|| Error::Input(format!("`{}` has no tabular model; {fix}", self.env)))
    }
}
