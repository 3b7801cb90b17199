//! The command line.

use clap::{Args, Parser};
use psr_gym_logs::{ActionKind, Ends, ExtraRows, Layout};
use std::ffi::OsString;
use std::path::PathBuf;

/// Learn to act under partial observability: spectral PSRs, POMDP planners and benchmark suites.
#[derive(Parser)]
#[command(
    name = "psr-gym",
    version,
    after_help = "Example:\n  psr-gym run\n\nExit status: 0 done, 1 a job or check failed, 2 bad input."
)]
pub enum Command {
    /// Run a suite, or go on with its unfinished jobs
    #[command(after_help = "Example:\n  psr-gym run classic --set seeds=2 --set agent.tpsr.rank=10 --out runs/rank-10")]
    Run(Run),
    /// Rebuild the table, results.csv and report.html from finished jobs
    #[command(after_help = "Example:\n  psr-gym report runs/classic runs/arena --out runs/both")]
    Report(Report),
    /// Run a suite on Slurm
    #[command(after_help = "Example:\n  psr-gym submit classic --wait -- --cpus-per-task=4 --time=1:00:00")]
    Submit(Submit),
    /// List environments, agents and suites, or the options of one
    #[command(after_help = "Example:\n  psr-gym list tpsr")]
    List(List),
    /// Write a commented starter config
    #[command(after_help = "Example:\n  psr-gym init my-suite.toml")]
    Init {
        /// The config to create
        file: PathBuf,
    },
    /// Test an environment against its contract
    #[command(after_help = "Example:\n  psr-gym check maze.pomdp --json")]
    Check(Check),
    /// Plan in an environment's true model, with bounds on the optimum
    #[command(after_help = "Example:\n  psr-gym solve 4x3 --precision 0.001 --out 4x3.safetensors --out 4x3.dot")]
    Solve(Solve),
    /// Write a tabular environment or a learned HMM as a .pomdp or .pomdpx file
    #[command(after_help = "Example:\n  psr-gym export tiger --out tiger.pomdp")]
    Export(Export),
    /// Record random actions in an environment
    #[command(after_help = "Example:\n  psr-gym collect cheese --steps 100000 --out cheese.csv")]
    Collect(Collect),
    /// Show how a log is read: its columns, layout, episodes and gaps
    #[command(after_help = "Example:\n  psr-gym inspect log.csv --columns action=choice,episode=subject+block")]
    Inspect(Inspect),
    /// Learn and plan from logged data
    #[command(after_help = "Example:\n  psr-gym fit cheese.csv --agent tpsr --out cheese.safetensors")]
    Fit(Fit),
    /// Estimate from a log whether a policy beats the one that wrote it
    #[command(after_help = "Example:\n  psr-gym assess cheese.safetensors last-month.csv")]
    Assess(Assess),
    /// Learn in an environment, within a budget of steps
    #[command(after_help = "Example:\n  psr-gym train gym:CartPole-v1 --steps 100000 --out pole.safetensors")]
    Train(Train),
    /// Evaluate a saved model in an environment
    #[command(after_help = "Example:\n  psr-gym eval cheese.safetensors cheese --episodes 500")]
    Eval(Eval),
    /// Filter logged data: state, prediction and advised action per step
    #[command(after_help = "Example:\n  psr-gym predict cheese.safetensors cheese.csv --out steps.csv")]
    Predict(Predict),
    /// Write a page that shows what a model has learned
    #[command(after_help = "Example:\n  psr-gym show cheese.safetensors held-out.csv --out cheese.html")]
    Show(Show),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  psr-gym completions bash > ~/.local/share/bash-completion/completions/psr-gym")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct SuiteChoice {
    /// A config file, the name of a built-in suite, or - for standard input
    #[arg(default_value = "quickstart")]
    pub config: PathBuf,
    /// The output folder [default: runs/NAME]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Override a key: seeds=5, env.NAME.KEY=VALUE or agent.NAME.KEY=VALUE
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub suite: SuiteChoice,
    /// Jobs to run at once [default: the cores allotted]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub jobs: Option<u16>,
    /// Run only share I of N, counted from 0
    #[arg(long, value_name = "I/N", value_parser = shard)]
    pub shard: Option<(usize, usize)>,
    /// Check the config and list the jobs that would run
    #[arg(long)]
    pub dry_run: bool,
    /// Replace the folder's results for this suite's environments and agents
    #[arg(long, conflicts_with = "shard")]
    pub force: bool,
    /// Print JSON: the rows of results.csv, and the table
    #[arg(long, conflicts_with = "dry_run")]
    pub json: bool,
}

#[derive(Args)]
pub struct Report {
    /// Run folders
    #[arg(required = true, value_name = "DIR")]
    pub runs: Vec<PathBuf>,
    /// Where to write [default: the run's own folder, or runs/merged for several]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct Submit {
    #[command(flatten)]
    pub suite: SuiteChoice,
    /// The most tasks in the job array. The cluster's own limit also holds
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    pub shards: u16,
    /// Wait for the report, and print its table
    #[arg(long)]
    pub wait: bool,
    /// Arguments for sbatch
    #[arg(last = true, value_name = "SBATCH_ARGS")]
    pub sbatch: Vec<OsString>,
}

#[derive(Args)]
pub struct List {
    /// An environment, agent or suite
    pub id: Option<String>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args, Clone)]
pub struct EnvChoice {
    /// A built-in id, FILE.pomdp, FILE.pomdpx or gym:ID
    pub env: String,
    /// Set an option of the environment
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    pub env: EnvChoice,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Solve {
    #[command(flatten)]
    pub env: EnvChoice,
    /// gap, perseus, pbvi, exact or qmdp [default: gap; with a target or a very long horizon, perseus]
    #[arg(long, value_name = "P")]
    pub planner: Option<String>,
    /// Go on until the bounds on the optimum are this close. Ctrl-C stops sooner, and keeps the plan
    #[arg(long, value_name = "E", value_parser = gap, allow_negative_numbers = true)]
    pub precision: Option<f64>,
    /// The threads of the planner `gap` [default: the cores allotted]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub jobs: Option<u16>,
    /// The most time to take [default: none with a precision; or else about 10 s of work, the same on every machine]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time: Option<f64>,
    /// Plan for exactly this many steps
    #[arg(long, value_name = "H")]
    pub horizon: Option<usize>,
    /// Replace the model's discount
    #[arg(long, value_name = "G")]
    pub discount: Option<f64>,
    /// Stop as soon as the value reaches this
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    pub target: Option<f64>,
    /// Also simulate the plan for this many episodes
    #[arg(long, value_name = "N", value_parser = count::<10_000_000>)]
    pub simulate: Option<usize>,
    /// Write the plan: as a model file (.safetensors), vectors (.alpha, .policy) or a graph (.pg, .dot). May be repeated
    #[arg(long, value_name = "FILE")]
    pub out: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
#[command(mut_arg("env", |arg| arg.value_name("ENV_OR_MODEL").help("A tabular environment, or the file of a learned HMM")))]
pub struct Export {
    #[command(flatten)]
    pub env: EnvChoice,
    /// A .pomdp or .pomdpx file
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Collect {
    #[command(flatten)]
    pub env: EnvChoice,
    /// The number of steps
    #[arg(long, value_name = "N", value_parser = count::<100_000_000>)]
    pub steps: usize,
    /// The data is what a suite's jobs with this seed learn from
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: usize,
    /// A .csv, .csv.gz or .npz file
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct LogChoice {
    /// Files (.csv, .jsonl, .parquet or .npz, packed with gzip or not), folders of them, or a Minari dataset as its folder or minari:ID
    #[arg(required = true)]
    pub data: Vec<PathBuf>,
    #[command(flatten)]
    pub reading: LogReading,
}

#[derive(Args, Clone)]
pub struct LogReading {
    /// Give columns roles: episode, step, action, observation, next_observation, reward, terminated, truncated, episode_start or propensity
    #[arg(long, value_name = "ROLE=NAME[+NAME]…[,…]")]
    pub columns: Vec<String>,
    /// Whether a row's observation came before its action [default: before with a next observation, or else after]
    #[arg(long)]
    pub layout: Option<Layout>,
    /// Name the codes 0, 1, … of the action or the observation
    #[arg(long, value_name = "ROLE=NAME+NAME…[,…]")]
    pub names: Vec<String>,
    /// The cells that mean no value, in every role or in one, as in -999,action=-1. With --missing= none is suspected
    #[arg(long, value_name = "CODE[,CODE]…", allow_hyphen_values = true)]
    pub missing: Option<Vec<String>>,
    /// What the last row of an episode is, where no column says [default: cut]
    #[arg(long)]
    pub ends: Option<Ends>,
    /// What to do with rows of totals, and with a vector environment's fillers [default: drop them, with a warning]
    #[arg(long, value_name = "WHAT")]
    pub extra_rows: Option<ExtraRows>,
    /// Whether actions are names or real values [default: real if they are fractions with over 100 values]
    #[arg(long, value_name = "KIND")]
    pub actions: Option<ActionKind>,
    /// Make the last reward part of the observation
    #[arg(long)]
    pub observe_reward: bool,
}

#[derive(Args)]
pub struct Inspect {
    #[command(flatten)]
    pub log: LogChoice,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Fit {
    #[command(flatten)]
    pub log: LogChoice,
    /// The agent [default: tpsr-em, or for real actions auto]
    #[arg(long, value_name = "ID")]
    pub agent: Option<String>,
    /// The discount [default: the dataset's, or else 0.95]
    #[arg(long, value_name = "G")]
    pub discount: Option<f64>,
    /// Set an option of the agent
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Keep the policy as it was learned, even where the log does not show that it is better
    #[arg(long)]
    pub no_caution: bool,
    /// The agent's randomness
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: usize,
    /// The model file to write
    #[arg(long, value_name = "MODEL")]
    pub out: PathBuf,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Assess {
    /// A model file
    pub model: PathBuf,
    #[command(flatten)]
    pub log: LogChoice,
    /// The discount [default: the model's]
    #[arg(long, value_name = "G")]
    pub discount: Option<f64>,
    /// The randomness of resampling
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: usize,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Train {
    #[command(flatten)]
    pub env: EnvChoice,
    /// The agent
    #[arg(long, value_name = "ID", default_value = "auto")]
    pub agent: String,
    /// Set an option of the agent
    #[arg(long, value_name = "KEY=VALUE")]
    pub agent_set: Vec<String>,
    /// The budget of steps
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = count::<100_000_000>)]
    pub steps: usize,
    /// The model is that of a suite's job with this seed
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: usize,
    /// Where each seed draws a problem of its own, learn that of this seed instead
    #[arg(long, value_name = "S")]
    pub instance: Option<usize>,
    /// Start with this saved policy in the race. It is kept unless a better one is found
    #[arg(long, value_name = "MODEL")]
    pub from: Option<PathBuf>,
    /// Start with the steps of this log too. They cost no budget
    #[arg(long, value_name = "LOG")]
    pub data: Vec<PathBuf>,
    /// The model file to write
    #[arg(long, value_name = "MODEL")]
    pub out: PathBuf,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten, next_help_heading = "Reading the log")]
    pub reading: LogReading,
}

#[derive(Args)]
pub struct Eval {
    /// A model file, or a solver's .alpha or .policy file
    pub model: PathBuf,
    #[command(flatten)]
    pub env: EnvChoice,
    /// The number of episodes
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = count::<10_000_000>)]
    pub episodes: usize,
    /// The episodes are those of a suite's jobs with this seed
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: usize,
    /// Animate the first episodes: the world, the camera and the belief
    #[arg(long, value_name = "FILE")]
    pub gif: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Predict {
    /// A model file
    pub model: PathBuf,
    #[command(flatten)]
    pub log: LogChoice,
    /// Write one row per step
    #[arg(long, value_name = "FILE.csv")]
    pub out: Option<PathBuf>,
    /// For an HMM, add each state's probability given the whole episode, and the likeliest path
    #[arg(long, requires = "out")]
    pub smooth: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Show {
    /// A model file
    pub model: PathBuf,
    /// A log to step through and to judge forecasts on. Best is one that the model was not fitted to
    pub data: Vec<PathBuf>,
    /// In place of a log, play the policy in this environment: a built-in id, FILE.pomdp, FILE.pomdpx or gym:ID
    #[arg(long, conflicts_with_all = ["data", "LogReading"])]
    pub env: Option<String>,
    /// Set an option of that environment
    #[arg(long, value_name = "KEY=VALUE", requires = "env", conflicts_with = "data")]
    pub set: Vec<String>,
    /// Its episodes are those of a suite's jobs with this seed
    #[arg(long, value_name = "S", default_value_t = 0, requires = "env", conflicts_with = "data")]
    pub seed: usize,
    /// The page to write
    #[arg(long, value_name = "FILE.html")]
    pub out: PathBuf,
    #[command(flatten, next_help_heading = "Reading the log")]
    pub reading: LogReading,
}

fn shard(text: &str) -> Result<(usize, usize), String> {
    let numbers = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    numbers
        .filter(|(index, count)| index < count)
        .ok_or_else(|| "write I/N with I from 0 to N − 1, such as 0/3".to_owned())
}

fn seconds(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|seconds| *seconds > 0.0 && *seconds <= 1e9)
        .ok_or_else(|| "give a number of seconds above 0".to_owned())
}

fn gap(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|gap: &f64| *gap > 0.0 && gap.is_finite());
    number.ok_or_else(|| "give a number above 0, such as 0.001".to_owned())
}

fn count<const MOST: usize>(text: &str) -> Result<usize, String> {
    let number = text
        .replace('_', "")
        .parse()
        .ok()
        .filter(|number: &f64| number.fract() == 0.0 && (1.0..=MOST as f64).contains(number));
    number.map(|number| number as usize).ok_or_else(|| format!("give a whole number from 1 to {MOST}"))
}
