//! One job: collect, fit, plan, evaluate, record.

use super::Shared;
use crate::config::Series;
use crate::evaluation::Trials;
use crate::figures;
use crate::store::tensorboard::Events;
use crate::store::{MODEL, Record};
use psr_gym_core::{Environment, Error, Log, Result, Seed, Training, panic_message};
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
    pub fn run(&mut self, shared: &Shared) -> Result<Option<Error>> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.work(shared))).unwrap_or_else(|panic| {
            Err(Error::Learning(format!("the environment or agent panicked: {}", panic_message(&*panic))))
        });
        if let Err(error @ Error::Write { .. }) = outcome {
            return Err(error);
        }
        self.record.error = outcome.as_ref().err().map(Error::to_string);
        (self.record.choices, self.record.warnings) = (self.log.choices.clone(), self.log.warnings.clone());
        self.add_events();
        shared.folder.save(&self.record, self.events.bytes(), &self.files)?;
        Ok(outcome.err())
    }

    fn work(&mut self, shared: &Shared) -> Result<()> {
        let (Series { env: entry, agent, seed: number }, steps) = (self.series, self.record.train_steps);
        let (mut env, seed) = (entry.setup.build(number)?, Seed::new(number as u64));
        let learner = agent.entry.build(&agent.options, env.model())?;

        let clock = Instant::now();
        let mut training = Training::live(&mut env, steps, seed, &mut self.log);
        let mut policy = learner.train(&mut training)?;
        let (train_seconds, collect_seconds) = (clock.elapsed().as_secs_f64(), training.collect_seconds());
        drop(training);

        let clock = Instant::now();
        let shortest_paths = &shared.shortest_paths(self.series, env.spec().goal);
        let trials = Trials { episodes: entry.eval_episodes, max_steps: env.spec().max_steps, seed, shortest_paths };
        let own_trials = Trials { max_steps: agent.max_steps.unwrap_or(trials.max_steps), ..trials };
        let mut metrics = own_trials.measure(&mut env, policy.as_mut())?;
        metrics.eval_seconds = Some(clock.elapsed().as_secs_f64());
        (metrics.collect_seconds, metrics.plan_seconds) = (Some(collect_seconds), Some(self.log.plan_seconds));
        metrics.fit_seconds = Some((train_seconds - collect_seconds - self.log.plan_seconds).max(0.0));
        self.record.references = shared.references.of(&mut env, trials, &metrics)?;
        // Under a step limit of its own, an agent is not on the scale of the others.
        metrics.score = self
            .record
            .references
            .filter(|_| agent.max_steps.is_none())
            .and_then(|references| references.score(&metrics));

        self.files.extend(policy.to_bytes().map(|bytes| (MODEL.to_owned(), bytes)));
        if shared.suite.figures {
            for (name, image) in figures::draw(&mut env, policy.as_mut(), trials, &metrics)? {
                let png = figures::png(&image);
                self.events.image(&format!("figures/{name}"), steps, &image, &png);
                self.files.push((format!("{name}.png"), png));
                self.record.figures.push(name.to_owned());
            }
        }
        self.record.metrics = metrics;
        Ok(())
    }

    fn add_events(&mut self) {
        let Self { record, events, log, series, .. } = self;
        let steps = record.train_steps;
        // Each budget's iterations start at 0, so on a learning curve each needs tags of its own.
        let suffix = if series.env.train_steps.len() > 1 { format!("/{steps}") } else { String::new() };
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
        events.hyperparameters(record);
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
