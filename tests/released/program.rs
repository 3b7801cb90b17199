//! A program written against release 0.1.0, which names every documented item of it, with its type.
//!
//! Frozen: if a change stops this file from compiling, that change breaks users' programs.

#![allow(dead_code, unused_imports, clippy::all)]

use psr_gym::envs::pomdp::{self, PomdpFile};
use psr_gym::envs::{Arena, ArenaOptions, GoalWall, GymEnv, GymOptions, TabularEnv, Wrapped, WrapperOptions};
use psr_gym::planning::{Plan, PlanOptions, Plannable, Planner, Stop, plan, plan_for};
use psr_gym::spectral::{
    Centres, Decomposition, EncodingOptions, Event, Events, Features, KernelOptions, KernelTpsr, Learned, Sampling,
    Sequences, SpectralOptions, Tpsr, Track, learn, learn_kernels,
};
use psr_gym::{
    Agent, AgentEntry, Dataset, Distribution, EnvEntry, Environment, Episode, Error, FloorPlan, Image, Metrics,
    ModelPolicy, NoOptions, Observation, ObservationRef, OptionInfo, OptionValue, Options, Policy, Pose, Prediction,
    Problem, RandomPolicy, Recorder, Registry, Result, Rng, Seed, Silent, Space, Spec, Step, Table, TabularBuilder,
    TabularModel, Training, Transition, Value, Wall, choice, collect, data, evaluate, options,
};
use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

choice! {
    /// A user's choice.
    pub enum Side {
        /// One.
        Left = "left",
        /// The other.
        Right = "right",
    }
}

options! {
    /// A user's options.
    pub struct Mine {
        /// A count.
        count: usize = 2 => (1, 9),
        /// A real.
        real: Option<f64> = None => (0, 1),
        /// A flag.
        flag: bool = false,
        /// Text.
        text: String = String::new(),
        /// A list.
        list: Vec<usize> = Vec::new(),
        /// A table.
        table: Table = Table::new(),
        /// A choice.
        side: Side = Side::Left,
    }
    with {
        /// A group.
        encoding: EncodingOptions,
    }
}

/// Implements only what each trait required.
#[derive(Default)]
struct Least(Option<Spec>);

impl Environment for Least {
    fn spec(&self) -> &Spec {
        self.0.as_ref().unwrap()
    }
    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        Ok(None)
    }
    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        Ok(Step::new(Observation::Discrete(action), action as f64))
    }
}

impl Policy for Least {
    fn reset(&mut self, _: Option<ObservationRef>) {}
    fn act(&mut self, _: &mut Rng) -> usize {
        1
    }
    fn observe(&mut self, _: usize, _: ObservationRef) {}
}

impl Agent for Least {
    fn train(&self, _: &mut Training) -> Result<Box<dyn Policy>> {
        Ok(Box::new(Least(None)))
    }
}

impl Recorder for Least {}

impl Options for Least {
    fn set(&mut self, _: &str, _: &Value) -> Result<bool> {
        Ok(false)
    }
    fn describe(&self) -> Vec<OptionInfo> {
        Vec::new()
    }
}

impl OptionValue for Least {
    fn from_value(_: &Value) -> Result<Self, String> {
        Ok(Self(None))
    }
    fn to_value(&self) -> Value {
        Value::Boolean(true)
    }
}

impl Features for Least {
    fn history_size(&self) -> usize {
        1
    }
    fn test_size(&self) -> usize {
        1
    }
    fn history_steps(&self) -> usize {
        1
    }
    fn test_steps(&self) -> usize {
        1
    }
    fn history(&self, _: &Track, _: usize, _: &mut Vec<(u32, f32)>) {}
    fn test(&self, _: &[Event], _: &mut Vec<(u32, f32)>) {}
}

fn traits(env: &mut dyn Environment, policy: &mut dyn Policy, recorder: &mut dyn Recorder, rng: &mut Rng) {
    let _: Result<()> = env.select_instance(rng);
    let _: Option<Arc<TabularModel>> = env.model();
    let _: Option<usize> = env.shortest_path();
    let _: Option<Image> = env.picture();
    let _: Option<Pose> = env.position();
    let _: Option<FloorPlan> = env.floor_plan();
    let _: Option<Prediction> = policy.predict(0usize);
    let _: [Option<Vec<f64>>; 2] = [policy.state(), policy.embedding()];
    let _: Option<f64> = policy.value();
    let _: Option<Vec<u8>> = policy.to_bytes();
    let () = recorder.scalar("fit/x", 0usize, 0f64);
    let () = recorder.choice("name", "value");
    let () = recorder.warning("text");
    let () = recorder.planned(0f64);
    let _: fn(&Table) -> Result<Mine> = Mine::from_table;
    let _: fn(&Mine) -> Result<()> = Mine::validate;
}

fn bounds() {
    fn plain<T: Clone + Debug + PartialEq + Send + Sync>() {}
    fn copied<T: Copy + Debug + PartialEq + Send + Sync>() {}
    fn shown<T: Clone + Debug + Send + Sync>() {}
    fn stored<T: serde::Serialize + serde::de::DeserializeOwned>() {}
    fn defaulted<T: Default>() {}
    fn settings<T: Options + Clone + Debug + PartialEq>() {}
    fn word<T: OptionValue + Copy + Eq + Debug>() {}
    fn env<T: Environment>() {}
    fn policy<T: Policy>() {}
    fn plannable<T: Plannable>() {}
    fn error<T: std::error::Error + Send + Sync>() {}
    plain::<(Dataset, Spec, Step, Image, FloorPlan, Space, Observation, Problem, Prediction, OptionInfo)>();
    plain::<(TabularModel, Tpsr, Metrics)>();
    copied::<(Transition, ObservationRef, Pose, Wall, Seed, Stop, Event)>();
    shown::<(Rng, RandomPolicy, Silent, TabularBuilder, Arena, TabularEnv, PomdpFile, Plan, PlanOptions)>();
    shown::<(Sequences, Events, SpectralOptions, Learned, KernelTpsr, Track, Episode)>();
    stored::<(Space, Problem, Metrics)>();
    defaulted::<(Pose, Silent, Registry, Metrics)>();
    (settings::<NoOptions>(), settings::<ArenaOptions>(), settings::<GymOptions>(), settings::<WrapperOptions>());
    (settings::<EncodingOptions>(), settings::<KernelOptions>());
    (word::<GoalWall>(), word::<Planner>(), word::<Centres>(), word::<Decomposition>(), word::<Sampling>());
    (env::<Arena>(), env::<GymEnv>(), env::<TabularEnv>(), env::<Wrapped>());
    (policy::<ModelPolicy>(), policy::<RandomPolicy>(), plannable::<Tpsr>(), plannable::<TabularModel>());
    error::<Error>();
    let _: &mut dyn Recorder = &mut Silent;
}

fn functions() {
    let _: fn(Registry) -> std::process::ExitCode = psr_gym::main;
    let _: fn() -> Registry = psr_gym::registry;
    let _: fn(&mut dyn Environment, &mut dyn Policy, usize, Seed) -> Result<Dataset> = collect;
    let _: fn(&mut dyn Environment, &mut dyn Policy, usize, Seed) -> Result<Metrics> = evaluate;
    let _: fn(&Path) -> Result<Dataset> = data::read;
    let _: fn(&Path, &Problem) -> Result<Dataset> = data::read_for;
    let _: fn(&Dataset, &Path) -> Result<()> = data::write;
    let _: fn(&Path) -> Result<ModelPolicy> = ModelPolicy::load;
    let _: fn(&[u8]) -> Result<ModelPolicy> = ModelPolicy::from_bytes;
    let _: fn(&TabularModel, Plan) -> Result<ModelPolicy> = ModelPolicy::from_plan;
    let _: fn(&ModelPolicy) -> &Problem = ModelPolicy::problem;
    let _: fn(&ModelPolicy) -> Result<TabularModel> = ModelPolicy::to_tabular;
    let _: fn(usize) -> RandomPolicy = RandomPolicy::new;
}

/// The four crates can also be used one by one.
fn crates(_: psr_gym_agents::ModelPolicy, _: psr_gym_agents::planning::Plan, _: psr_gym_agents::spectral::Tpsr) {
    let _: [fn(&mut psr_gym_core::Registry); 3] =
        [psr_gym_agents::register, psr_gym_envs::register, psr_gym::envs::register];
}

fn metrics(m: Metrics) -> [Option<f64>; 15] {
    [
        m.discounted_return,
        m.return_se,
        m.score,
        m.success_rate,
        m.steps,
        m.shortest_steps,
        m.spl,
        m.log_likelihood,
        m.prediction_rmse,
        m.collect_seconds,
        m.fit_seconds,
        m.plan_seconds,
        m.eval_seconds,
        m.total_reward,
        m.episode_steps,
    ]
}

fn spaces(space: Space, seen: Observation, problem: Problem) {
    let _ = [Space::Discrete(vec![String::new()]), Space::Real(vec![1usize]), Space::Bytes(vec![1usize])];
    let _ = [Observation::Discrete(0usize), Observation::Real(vec![0f32]), Observation::Bytes(vec![0u8])];
    let _ = [ObservationRef::Discrete(0usize), ObservationRef::Real(&[0f32]), ObservationRef::Bytes(&[0u8])];
    let _ = [Prediction::Probabilities(vec![0f64]), Prediction::Mean(vec![0f32])];
    let _: [Space; 2] = [Space::named(["a"]), Space::named(0..2)];
    let _: (usize, Option<&[String]>, Result<()>) = (space.size(), space.names(), space.check(seen.view()));
    let _: (Option<usize>, ()) = (seen.view().symbol(), seen.view().append_to(&mut vec![0f32]));
    let _: Result<()> = Problem::new(["a"], space, 0.9f64).validate();
    let _: (Vec<String>, Space, f64) = (problem.actions, problem.observations, problem.discount);
}

fn environments(spec: Spec, step: Step, plan: FloorPlan) {
    let _: (fn(Problem) -> Spec, fn(f64) -> usize) = (Spec::new, Spec::horizon);
    let _: (Problem, [usize; 3], bool) =
        (spec.problem, [spec.max_steps, spec.train_episode_steps, spec.warmup_steps], spec.goal);
    let _: (fn(Observation, f64) -> Step, [fn(Step, bool) -> Step; 2]) = (Step::new, [Step::terminated, Step::success]);
    let _: (Observation, f64, [bool; 3]) =
        (step.observation, step.reward, [step.terminated, step.truncated, step.success]);
    let _ = Image { width: 1usize, height: 1usize, pixels: vec![0u8; 3] };
    let _ = Pose { x: 0f64, y: 0f64, heading: 0f64 };
    let _ = Wall { from: (0f64, 0f64), to: (1f64, 1f64), height: 1f64, colour: [0u8; 3] };
    let _: (fn(f64, Vec<Wall>) -> FloorPlan, f64, Vec<Wall>) = (FloorPlan::new, plan.size, plan.walls);
}

fn datasets(data: &mut Dataset, seen: ObservationRef) {
    let _: fn(Problem) -> Result<Dataset> = Dataset::new;
    let _: [Result<()>; 3] =
        [data.set_discount(0.5f64), data.begin_episode(Some(seen)), data.push(0usize, seen, 0f64, false)];
    let _: (&Problem, usize) = (data.problem(), data.steps());
    let _: (usize, usize) = (data.episodes().clone().len(), data.observations().clone().len());
    let _: Vec<ObservationRef> = data.observations().collect();
    let episode: Episode = data.episodes().next().unwrap();
    let _: (Option<ObservationRef>, usize) = (episode.first_observation(), episode.transitions().clone().len());
    let step: Transition = episode.transitions().next().unwrap();
    let _: (usize, ObservationRef, f64, bool) = (step.action, step.observation, step.reward, step.terminated);
}

fn errors(path: &Path, source: std::io::Error) {
    let text = String::new;
    let _ = [Error::Input(text()), Error::Environment(text()), Error::Learning(text())];
    let _ = Error::Option { key: text(), message: text() };
    let _ = Error::File { path: PathBuf::new(), line: Some(1usize), message: text() };
    let _ = Error::Write { path: PathBuf::new(), source };
    let _: [Error; 3] = [Error::option("key", "is wrong"), Error::file(path, "cause"), Error::at(path, 1usize, 7)];
    let _: fn(&Error) -> bool = Error::is_bad_input;
}

fn registries(registry: &mut Registry, info: OptionInfo, table: &Table) {
    let _: &mut Registry = registry
        .add_env("id", "summary", |_: Mine| Ok(Least(None)))
        .add_agent("id", "summary", |_: NoOptions| Ok(Least(None)))
        .add_privileged_agent("id", "summary", |_: NoOptions, _: Arc<TabularModel>| Ok(Least(None)));
    let _: (&[EnvEntry], &[AgentEntry], Registry) = (registry.envs(), registry.agents(), registry.clone());
    let (env, agent): (EnvEntry, AgentEntry) =
        (registry.env("id").unwrap().clone(), registry.agent("id").unwrap().clone());
    let _: [Result<Vec<OptionInfo>>; 2] = [env.options(table), agent.options(table)];
    let _: Result<Box<dyn Environment>> = env.build(table);
    let _: Result<Box<dyn Agent>> = agent.build(table, None::<Arc<TabularModel>>);
    let _: ([String; 4], bool) = ([env.id, env.summary, agent.id, agent.summary], agent.privileged);
    let _: (&'static str, &'static str, Value) = (info.name, info.meaning, info.value);
}

fn randomness(rng: &mut Rng) {
    let _: Rng = Seed::new(0u64).child("name").index(1u64).rng();
    let _: (u64, f64, usize, bool, f64) = (rng.bits(), rng.uniform(), rng.below(2usize), rng.chance(0.5), rng.normal());
    let _: (usize, ()) = (rng.weighted([1f64].into_iter()), rng.shuffle(&mut [1, 2]));
}

fn tables(problem: Problem, rng: &mut Rng) {
    let builder: TabularBuilder = TabularModel::builder(["s"], problem).start(vec![(0usize, 1f64)]);
    let row = |_: usize, _: usize| vec![(0usize, 1f64)];
    let _: Result<TabularModel> = builder.clone().build(row, row, |_: usize, _: usize, _: usize| 0f64);
    let model = builder.build_with_observed_rewards(row, row, |_: usize, _: usize, _: usize, _: usize| 0f64).unwrap();
    let _: (&Problem, &[String], &[f64]) = (model.problem(), model.states(), model.expected_rewards(0usize));
    let _: [&Distribution; 3] = [model.start(), model.transitions(0, 0), model.observations(0, 0)];
    let _: &[(usize, f64)] = model.start();
    let _: (f64, bool, usize) = (model.reward(0, 0, 0, 0), model.is_terminal(0), model.sample_start(rng));
    let _: (usize, usize, f64) = model.sample(0usize, 0usize, rng);
    let _: Result<(Vec<f64>, f64)> = model.filter(&[1f64], 0usize, 0usize);
    let _: [Result<f64>; 2] = [model.random_value(Some(1usize)), model.blind_value(None)];
    let _: Result<Vec<Vec<f64>>> = model.mdp_action_values(None);
    let _: Result<TabularModel> = model.with_discount(0.5f64);
}

fn training(env: &mut dyn Environment, log: Arc<Dataset>, policy: &mut dyn Policy, recorder: &mut dyn Recorder) {
    let _: Training = Training::logged(log, Seed::new(0), recorder);
    let mut training: Training = Training::live(env, 10usize, Seed::new(0), recorder);
    let _: (&Problem, Seed, usize) = (training.problem(), training.seed(), training.remaining());
    let _: (bool, f64) = (training.can_explore(), training.collect_seconds());
    let _: &mut dyn Recorder = training.recorder();
    let _: [Result<Arc<Dataset>>; 2] = [training.first_steps(1usize), training.data()];
    let _: Result<Dataset> = training.explore(policy, 1usize);
}

fn built_in_environments(a: ArenaOptions, g: GymOptions, w: WrapperOptions, file: PomdpFile) {
    let _: fn(ArenaOptions) -> Result<Arena> = Arena::new;
    let _: fn(&str, GymOptions) -> Result<GymEnv> = GymEnv::new;
    let _: fn(Box<dyn Environment>, WrapperOptions) -> Result<Wrapped> = Wrapped::new;
    let _: [TabularEnv; 2] = [TabularEnv::new(file.model.clone()), TabularEnv::new(Arc::new(file.model.clone()))];
    let _: Result<()> = psr_gym::envs::check(|| Ok(Least(None)));
    let _: [GoalWall; 5] = [a.goal, GoalWall::Blue, GoalWall::Red, GoalWall::Green, GoalWall::Yellow];
    let _: [f64; 5] = [a.size, a.wall_height, a.radius, a.field_of_view, a.step_length];
    let _: [f64; 5] = [a.turn_degrees, a.turn_noise, a.move_noise, a.goal_reward, a.collision_reward];
    let _: ([usize; 2], Option<Vec<Vec<f64>>>, Vec<Vec<f64>>) =
        ([a.warmup_steps, a.resolution], a.obstacles, a.colours);
    let _: (Table, String, Option<String>, Vec<f64>, bool, f64) =
        (g.kwargs, g.import, g.python, g.action_grid, g.components, g.timeout);
    let _: (Option<f64>, [Option<usize>; 2], Vec<usize>) = (w.discount, [w.max_steps, w.train_episode_steps], w.mask);
    let _: [f64; 3] = [w.observation_noise, w.flicker, w.sticky_actions];
    let _: fn(&Path) -> Result<PomdpFile> = pomdp::read;
    let _: fn(&str, &Path) -> Result<PomdpFile> = pomdp::parse;
    let _: fn(&TabularModel) -> String = pomdp::write;
    let _: (TabularModel, Vec<String>) = (file.model, file.warnings);
}

fn planning(model: &impl Plannable, recorder: &mut dyn Recorder) {
    let o: PlanOptions = PlanOptions::new(0.9f64);
    let _: (Planner, [f64; 2], Option<usize>, Option<Duration>, Option<f64>, Seed) =
        (o.planner, [o.discount, o.effort], o.horizon, o.time, o.target, o.seed);
    let _ = [Planner::Perseus, Planner::Pbvi, Planner::Exact, Planner::Qmdp];
    let _: Result<Plan> = plan_for(model, &[vec![0f64]], &o, recorder);
    let found: Plan = plan(model, &o, recorder).unwrap();
    let _: [Stop; 5] = [found.stop(), Stop::Converged, Stop::Horizon, Stop::Budget, Stop::Target];
    let _: (f64, usize, usize) = (found.value(), found.action(&[1f64]), found.vectors().len());
    let _: Vec<(usize, &[f64])> = found.vectors().collect();
}

fn spectral(sequences: &Sequences, learned: Learned, kernel: KernelTpsr, k: KernelOptions, e: EncodingOptions) {
    let _: fn(&Sequences, &dyn Features, &SpectralOptions) -> Result<Learned> = learn;
    let _: fn(&Dataset, &KernelOptions, &EncodingOptions, &SpectralOptions) -> Result<KernelTpsr> = learn_kernels;
    let _: fn(&Dataset) -> Result<Sequences> = Sequences::new;
    let _: fn(&Dataset, &[f64]) -> Result<Sequences> = Sequences::weighted;
    let _: [usize; 2] = [sequences.actions(), sequences.symbols()];
    let tracks: Vec<Track> = sequences.tracks();
    let (track, event): (Track, Event) = (tracks[0], tracks[0].events[0]);
    let _: (bool, Option<u16>, &[Event], f64) = (track.from_reset, track.first_symbol, track.events, track.weight);
    let _: ([u16; 2], [f32; 2]) = ([event.action, event.symbol], [event.reward, event.weight]);
    let events: Events = Events::new(sequences, 1usize, 1usize);
    let _: (&dyn Features, Option<usize>) = (&events, events.test_index(&[(0usize, 0usize)]));

    let o: SpectralOptions = SpectralOptions::new(2usize);
    let _: (usize, [f64; 3], bool, Seed) = (o.rank, [o.ridge, o.smoothing, o.guard], o.per_action, o.seed);
    let _: [Sampling; 3] = [o.sampling, Sampling::Suffixes, Sampling::Resets];
    let _: [Decomposition; 3] = [o.decomposition, Decomposition::Svd, Decomposition::Cca];
    let _: [usize; 3] = [k.kernels, k.window, k.spare_directions];
    let _: [f64; 4] = [k.centre_share, k.bandwidth, k.observation_bandwidth, k.control_weight];
    let _: (Option<usize>, usize, f64, String) = (e.observation_kernels, e.components, e.whitening, e.device);
    let _: [Centres; 3] = [e.centres, Centres::Sample, Centres::KMeans];

    let _: Vec<f64> = learned.predict_tests(&[0f64]);
    let _: Vec<(u32, f32)> = kernel.weights(ObservationRef::Discrete(0));
    let _: (Tpsr, Vec<f64>, Vec<Vec<f64>>) = (kernel.model, kernel.singular_values, kernel.histories);
    let (model, _): (Tpsr, Vec<f64>) = (learned.model, learned.singular_values);
    let (state, steps): (&[f64], &[(usize, usize)]) = (model.start(), &[]);
    let _: [usize; 2] = [model.rank(), model.symbols()];
    let _: [f64; 2] = [model.reward(state, 0usize), model.test_probability(state, steps)];
    let _: [f64; 2] = [model.sequence_probability(steps), model.sequence_log_probability(steps)];
    let _: [Vec<f64>; 2] = [model.predict(state, 0usize), model.filter(state, 0usize, &[(0u32, 1f32)])];
    let _: Result<Tpsr> = model.to_psr(&[steps.to_vec()]);
}

#[test]
fn a_users_environment_and_agent_still_run() {
    let mut registry = psr_gym::registry();
    let problem = Problem::new(["idle", "work"], Space::named(["idle", "work"]), 0.5);
    registry.add_env("mine", "Pays for work", move |_: Mine| Ok(Least(Some(Spec::new(problem.clone())))));
    let mut env = registry.env("mine").unwrap().build(&"side = 'right'\ncomponents = 3".parse().unwrap()).unwrap();
    let mut policy = Least(None).train(&mut Training::live(env.as_mut(), 10, Seed::new(0), &mut Silent)).unwrap();
    let metrics = evaluate(env.as_mut(), policy.as_mut(), 2, Seed::new(0)).unwrap();
    assert!((metrics.discounted_return.unwrap() - 2.0).abs() < 1e-3);
}
