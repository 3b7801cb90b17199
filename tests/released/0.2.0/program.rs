//! A program written against release 0.2.0, which names every documented item that it added, with its type.
//!
//! Frozen: if a change stops this file from compiling, that change breaks users' programs.

#![allow(dead_code, unused_imports, clippy::all)]

use psr_gym::data::{self, Layout, ReadOptions, Reading};
use psr_gym::envs::pomdp::PomdpFile;
use psr_gym::envs::{DisguiseOptions, GymOptions, WrapperOptions, pomdpx};
use psr_gym::planning::{Plan, PlanOptions, Planner, Stop};
use psr_gym::spectral::{EncodingOptions, Merge};
use psr_gym::{
    Agent, Dataset, Environment, ModelPolicy, Observation, ObservationRef, OptionValue, Options, Policy, Problem,
    RandomPolicy, Recorder, Result, Rng, Seed, Silent, Space, Spec, Step, Table, TabularModel, Training, Transition,
    Value,
};
use psr_gym_core::Copies;
use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;

/// Implements every method that this release added to a trait. Only its second action is allowed.
#[derive(Clone)]
struct Most(Spec);

impl Environment for Most {
    fn spec(&self) -> &Spec {
        &self.0
    }
    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        Ok(None)
    }
    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        Ok(Step::new(Observation::Discrete(action), action as f64))
    }
    fn allowed_actions(&self) -> Option<&[bool]> {
        Some(&[false, true])
    }
    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }
    fn set_step_limit(&mut self, _: usize) -> Result<()> {
        Ok(())
    }
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
    fn reference_model(&self) -> Option<Arc<TabularModel>> {
        None
    }
}

impl Policy for Most {
    fn reset(&mut self, _: Option<ObservationRef>) {}
    fn act(&mut self, _: &mut Rng) -> usize {
        0
    }
    fn act_among(&mut self, allowed: &[bool], _: &mut Rng) -> usize {
        allowed.iter().position(|&is_allowed| is_allowed).unwrap()
    }
    fn observe(&mut self, _: usize, _: ObservationRef) {}
    fn observe_gap(&mut self, _: ObservationRef) {}
}

impl Recorder for Most {
    fn progress(&mut self, _: f64) {}
}

impl Agent for Most {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let mut copies: Copies = training.copies(2usize)?;
        let _: [usize; 3] = [copies.count(), copies.remaining(), copies.spent()];
        let _: &mut dyn Recorder = copies.recorder();
        for copy in 0..copies.count() {
            let _: Option<Observation> = copies.reset(copy)?;
            let allowed: Option<&[bool]> = copies.allowed_actions(copy)?;
            assert!(allowed == Some(&[false, true]) && copies.is_running(copy));
        }
        let steps: Vec<Step> = copies.step(&[1usize, 1])?;
        assert_eq!(steps.len(), 2);
        Ok(Box::new(self.clone()))
    }
}

fn bounds() {
    fn copied<T: Copy + Debug + Eq + Send + Sync>() {}
    fn shown<T: Clone + Debug + Send + Sync>() {}
    fn cloned<T: Clone + Send>() {}
    fn defaulted<T: Default>() {}
    fn settings<T: Options + Clone + Debug + PartialEq>() {}
    fn word<T: OptionValue + Copy + Eq + Debug>() {}
    fn flag<T: clap::ValueEnum>() {}
    (copied::<Layout>(), flag::<Layout>(), shown::<(ReadOptions, Reading)>(), cloned::<ModelPolicy>());
    (defaulted::<ReadOptions>(), settings::<DisguiseOptions>(), word::<Merge>());
}

fn spaces(problem: Problem, seen: ObservationRef) {
    let _: (Vec<String>, [Vec<usize>; 2]) = (problem.components, [problem.parts, problem.action_parts]);
    let _: [Option<ObservationRef>; 2] = [seen.known(), Some(ObservationRef::Missing)];
}

fn datasets(data: &mut Dataset, seen: ObservationRef, step: Transition, options: ReadOptions, reading: Reading) {
    let _: Result<()> = data.push_after_gap(seen, 0usize, seen, 0f64, false);
    let _: Option<ObservationRef> = step.after_gap;
    let _: fn(&Path, &ReadOptions) -> Result<(Dataset, Reading)> = data::read_with;
    let _: ([String; 2], Option<Layout>) = ([options.columns, options.names], options.layout);
    let _: [Layout; 3] = [reading.layout, Layout::Before, Layout::After];
    let _: (Vec<(&'static str, Vec<String>)>, usize) = (reading.roles, reading.gaps);
    let _: [Vec<String>; 3] = [reading.ignored, reading.notes, reading.warnings];
}

fn built_in_environments(g: GymOptions, w: WrapperOptions, model: &TabularModel) {
    let _: (Vec<Vec<f64>>, Vec<(String, Table)>, Value) = (g.component_grids, g.wrappers, g.success);
    let d: DisguiseOptions = w.disguises;
    let _: [usize; 4] = [d.aliases, d.twin_actions, d.distractor, d.vectors];
    let _: fn(&Path) -> Result<PomdpFile> = pomdpx::read;
    let _: fn(&str, &Path) -> Result<PomdpFile> = pomdpx::parse;
    let _: fn(&TabularModel) -> String = pomdpx::write;
    let _: Option<usize> = model.first_observation(0usize);
}

fn planning(o: PlanOptions, found: Plan, e: EncodingOptions) {
    let _: (f64, Option<f64>, usize) = (o.plateau, o.precision, o.jobs);
    let _: (Planner, [Stop; 2], Option<f64>) = (Planner::Gap, [Stop::Precision, Stop::Memory], found.upper());
    let _: [Merge; 4] = [e.merge, Merge::Reward, Merge::Prediction, Merge::Nothing];
}

/// The planners can also be used without libtorch, from a crate of their own.
fn planning_crate(model: &impl psr_gym_planning::Plannable, tpsr: psr_gym_planning::Tpsr, policy: ModelPolicy) {
    let options: psr_gym_planning::PlanOptions = PlanOptions::new(0.9);
    let _: Result<psr_gym_planning::Plan> = psr_gym_planning::plan(model, &options, &mut Silent);
    let _: Result<Plan> = psr_gym_planning::plan_for(model, &[vec![0f64]], &options, &mut Silent);
    let _: (psr_gym_planning::Planner, psr_gym_planning::Stop) = (Planner::Perseus, Stop::Budget);
    let _: (psr_gym::spectral::Tpsr, psr_gym_planning::ModelPolicy) = (tpsr, policy);
}

#[test]
fn a_users_agent_still_steps_copies_of_an_environment_with_a_mask() {
    let most = Most(Spec::new(Problem::new(["idle", "work"], Space::named(["idle", "work"]), 0.5)));
    let (mut env, mut recorder) = (most.clone(), most.clone());
    let mut training = Training::live(&mut env, 10, Seed::new(0), &mut recorder);
    let mut policy = most.train(&mut training).unwrap();
    assert_eq!(training.spent(), 2usize);
    for policy in [policy.as_mut(), &mut RandomPolicy::new(2)] {
        let metrics = psr_gym::evaluate(&mut env, policy, 2, Seed::new(0)).unwrap();
        assert!((metrics.discounted_return.unwrap() - 2.0).abs() < 1e-3);
    }
}
