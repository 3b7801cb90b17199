//! One job: collect, fit, plan, evaluate, record.

use super::live::LiveRecorder;
use super::{Progress, Shared};
use crate::config::Series;
use crate::evaluation::Trials;
use crate::figures;
use crate::store::tensorboard::Events;
use crate::store::{MODEL, Record, VIEW};
use crate::view;
use psr_gym_core::{Environment, Error, Log, Recorder, Result, Seed, Training, panic_message};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::Notes;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

/// Longer curves are thinned to about this many points.
const CURVE_POINTS: usize = 500;

pub struct Job<'a> {
    series: Series<'a>,
    pub record: Record,
    log: Log,
    events: Events,
    files: Vec<(String, Vec<u8>)>,
}

impl<'a> Job<'a> {
    pub fn new(series: Series<'a>, train_steps: usize) -> Self {
        Self {
            series,
            record: Record::new(series, train_steps),
            log: Log::default(),
            events: Events::new(),
            files: Vec::new(),
        }
    }

    /// Runs and stores the job. Its own failure is recorded and given back; only a failure to store is an error.
    pub fn run(&mut self, shared: &Shared, progress: &dyn Progress) -> Result<Option<Error>> {
        let outcome = without_panics(|| self.work(shared, progress));
        self.record.error = outcome.as_ref().err().map(Error::to_string);
        (self.record.choices, self.record.warnings) = (self.log.choices.clone(), self.log.warnings.clone());
        self.add_events();
        shared.folder.save(&self.record, self.events.bytes(), &self.files)?;
        Ok(outcome.err())
    }

    fn work(&mut self, shared: &Shared, progress: &dyn Progress) -> Result<()> {
        let (Series { env: entry, agent, seed: number }, steps) = (self.series, self.record.train_steps);
        let (mut env, seed) = (entry.setup.build(number)?, Seed::new(number as u64));
        let learner = agent.setup.entry.build_for(&agent.setup.options, &env)?;

        let clock = Instant::now();
        let suffix = self.tag_suffix();
        let mut recorder = LiveRecorder::new(&mut self.log, &self.record, suffix, shared.folder, progress);
        let mut training = Training::live(&mut env, steps, seed, &mut recorder);
        let mut policy = learner.train(&mut training)?;
        let (train_seconds, collect_seconds) = (clock.elapsed().as_secs_f64(), training.collect_seconds());
        drop(training);

        let clock = Instant::now();
        let shortest_paths = &shared.shortest_paths(self.series, env.spec().goal);
        let trials = Trials { episodes: entry.eval_episodes, max_steps: env.spec().max_steps, seed, shortest_paths };
        let own_trials = Trials { max_steps: agent.max_steps.unwrap_or(trials.max_steps), ..trials };
        env.set_step_limit(own_trials.max_steps)?;
        let (mut metrics, fresh) = own_trials.measure_with_steps(&mut env, policy.as_mut())?;
        metrics.eval_seconds = Some(clock.elapsed().as_secs_f64());
        (metrics.collect_seconds, metrics.plan_seconds) = (Some(collect_seconds), Some(self.log.plan_seconds));
        metrics.fit_seconds = Some((train_seconds - collect_seconds - self.log.plan_seconds).max(0.0));
        env.notes().iter().for_each(|note| self.log.warning(note));
        let model = policy.to_bytes().map(|bytes| Notes::new(&agent.setup.entry.id, steps, &self.log).added_to(bytes));

        // The results are in hand, so from here on a failure costs only its own part.
        let references = without_panics(|| {
            env.set_step_limit(trials.max_steps)?;
            shared.references.of(&mut env, trials, &metrics)
        });
        self.record.references = self.or_warn(references, "there is no score, because its floor or ceiling failed");
        // Under a step limit of its own, an agent is not on the scale of the others.
        let references = self.record.references.filter(|_| agent.max_steps.is_none());
        metrics.score = references.and_then(|references| references.score(&metrics));
        if shared.suite.figures {
            let drawn = without_panics(|| figures::draw(&mut env, policy.as_mut(), trials, &metrics));
            for (name, image) in self.or_warn(drawn, "there are no figures, because drawing them failed") {
                let png = figures::png(&image);
                self.events.image(&format!("figures/{name}"), steps, &image, &png);
                self.files.push((format!("{name}.png"), png));
                self.record.figures.push(name.to_owned());
            }
            // An agent from outside may store a file of its own kind.
            if let Some(learned) = model.as_deref().and_then(|bytes| ModelPolicy::from_bytes(bytes).ok()) {
                let page = without_panics(|| {
                    view::render_played(&self.record.title(), &learned, learned.clone(), &mut env, trials, fresh)
                        .map(Some)
                });
                let page = self.or_warn(page, "there is no page for the model, because making it failed");
                self.files.extend(page.map(|page| (VIEW.to_owned(), page.into_bytes())));
            }
        }
        self.files.extend(model.map(|bytes| (MODEL.to_owned(), bytes)));
        self.record.metrics = metrics;
        Ok(())
    }

    fn or_warn<T: Default>(&mut self, outcome: Result<T>, loss: &str) -> T {
        outcome.inspect_err(|error| self.log.warning(&format!("{loss}: {error}"))).unwrap_or_default()
    }

    /// Each budget's iterations start at 0, so on a learning curve each needs tags of its own.
    fn tag_suffix(&self) -> String {
        if self.series.env.train_steps.len() > 1 { format!("/{}", self.record.train_steps) } else { String::new() }
    }

    fn add_events(&mut self) {
        let suffix = self.tag_suffix();
        let Self { record, events, log, series, .. } = self;
        let steps = record.train_steps;
        for (tag, points) in &log.curves {
            let stride = points.len().div_ceil(CURVE_POINTS);
            let kept = points.iter().enumerate().filter(|(at, _)| at % stride == 0 || at + 1 == points.len());
            kept.for_each(|(_, &(step, value))| events.scalar(&format!("{tag}{suffix}"), step, value));
        }
        for (column, group, value) in record.metrics.columns() {
            value.into_iter().for_each(|value| events.scalar(&format!("{group}/{column}"), steps, value));
        }
        if let Some(value) = record.choices.get("planned_value").and_then(|value| value.parse().ok()) {
            events.scalar("eval/planned_value", steps, value);
        }
        events.hyperparameters(record, &series.agent.setup.always_numeric);
        let (env, agent) = (&record.env, &record.agent);
        let config = format!(
            "# {}\n[[env]]\nid = {:?}\n{}\n[[agent]]\nid = {:?}\n{}",
            record.title(),
            env.id,
            env.options,
            agent.id,
            agent.options
        );
        events.text("config", steps, &config);
        let choices = record.choices.iter().map(|(name, value)| format!("{name}: {value}"));
        let notes: Vec<String> = record.error.iter().chain(&record.warnings).cloned().chain(choices).collect();
        if !notes.is_empty() {
            events.text("notes", steps, &notes.join("\n"));
        }
    }
}

fn without_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        Err(Error::Learning(format!("the environment or agent panicked: {}", panic_message(&*panic))))
    })
}

#[cfg(test)]
mod tests {
    use crate::config::Suite;
    use crate::runner::{Progress, pending, run};
    use crate::store::{Record, RunFolder};
    use psr_gym_core::*;

    /// Its episodes are too long to plan for without a discount, so it has no ceiling. And asking where it is, as figures do, panics.
    struct Awkward(Spec, bool);

    impl Environment for Awkward {
        fn spec(&self) -> &Spec {
            &self.0
        }

        fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
            Ok(None)
        }

        fn step(&mut self, _: usize, _: &mut Rng) -> Result<Step> {
            self.1 = !self.1;
            Ok(Step::new(Observation::Real(vec![self.1.into()]), 1.0))
        }

        fn model(&self) -> Option<std::sync::Arc<TabularModel>> {
            let (problem, stay) = (Problem::new(["go"], Space::named(0..2), 1.0), |_, _| vec![(0, 1.0)]);
            TabularModel::builder(["only"], problem).build(stay, stay, |_, _, _| 1.0).ok().map(Into::into)
        }

        fn position(&self) -> Option<Pose> {
            panic!("lost")
        }
    }

    impl Progress for () {
        fn started(&self, _: &Record) {}
        fn finished(&self, _: &Record, _: Option<&Error>) {}
    }

    #[test]
    fn results_outlive_a_failed_ceiling_and_failed_figures() {
        let (scratch, mut registry) = (tempfile::tempdir().unwrap(), crate::registry());
        let spec = || {
            let mut spec = Spec::new(Problem::new(["go"], Space::Real(vec![1]), 0.5));
            spec.max_steps = 200_000;
            spec
        };
        registry.add_env("awkward", "", move |_: NoOptions| Ok(Awkward(spec(), false)));
        let (config, folder) = (scratch.path().join("s.toml"), RunFolder { path: scratch.path().join("out") });
        let text = "seeds = 1\ntrain_steps = 500\neval_episodes = 1\n[[env]]\nid = 'awkward'\n[[agent]]\nid = 'tpsr'\nrank = 2";
        std::fs::write(&config, text).unwrap();
        let suite = Suite::load(&config, &[], &registry).unwrap();
        run(&suite, &folder, &pending(&suite, &[]), 1, &()).unwrap();

        let [record] = &folder.records().unwrap()[..] else { panic!("there is one job") };
        assert_eq!((&record.error, record.metrics.discounted_return, record.metrics.score), (&None, Some(2.0), None));
        let warnings = record.warnings.join("\n");
        assert!(warnings.contains("there is no score") && warnings.contains("there are no figures"), "{warnings}");
    }
}
