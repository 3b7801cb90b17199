//! `solve`: planning in a true model, between two bounds.

use super::arguments::Solve;
use super::refuse_overwriting;
use super::signals::StopSignals;
use super::suites::allotted_cores;
use super::terminal::{BoundsLine, report, tell};
use crate::evaluation::Trials;
use crate::plan_files::{ONLY_FIRST_STEP, PlanFormat};
use psr_gym_core::{Environment, Error, Registry, Result, Seed, TabularModel, assign};
use psr_gym_planning::planners::{bounds_of, default_precision};
use psr_gym_planning::{FiniteHorizon, ModelPolicy, PlanOptions, Planner, Stop, plan};
use serde_json::json;
use std::time::{Duration, Instant};

pub fn solve(arguments: &Solve, registry: &Registry) -> Result<()> {
    let clock = Instant::now();
    let (mut env, model) = arguments.env.tabular(arguments.discount, registry)?;
    let read_seconds = clock.elapsed().as_secs_f64();
    let options = options(arguments, &model)?;
    let mut outputs = Vec::new();
    for path in &arguments.out {
        outputs.push((path, PlanFormat::for_writing(path, &model, &options)?));
        refuse_overwriting(path, &[arguments.env.env.as_ref()])?;
    }

    let clock = Instant::now();
    // They stay caught until the plan has been written, so that a second signal cannot lose it.
    let signals = StopSignals::catch();
    let found = plan(&*model, &options, &mut BoundsLine::new())?;
    let seconds = clock.elapsed().as_secs_f64();
    let (lower, upper) = bounds_of(&found, &model, &options)?;
    let stopped = match found.stop() {
        Stop::Precision if arguments.precision.is_some() => "at the precision",
        _ if signals.received().is_some() => "interrupted",
        Stop::Budget => "out of time",
        Stop::Memory => "out of memory",
        Stop::Target => "at the target",
        Stop::Horizon => "at the horizon",
        Stop::Rounding => "at the limit of rounding",
        _ if arguments.precision.is_none() && upper - lower <= default_precision(lower, upper) => "converged",
        _ => "no more to gain",
    };
    if let Some(precision) = arguments.precision.filter(|&precision| upper - lower > precision) {
        tell(format!("warning: the gap is {:.3e}, short of the precision {precision:e}: {stopped}", upper - lower));
    } else if stopped == "no more to gain" && options.planner != Planner::Gap {
        let cause = format!("this planner can do no more, and the gap is still {:.3e}", upper - lower);
        tell(format!("note: {cause}; to narrow it, use `--planner gap`"));
    }

    let bound = if options.planner == Planner::Qmdp { "upper" } else { "lower" };
    let mut facts = json!({
        "value": found.value(), "lower": lower, "upper": upper,
        "vectors": found.vectors().len(), "seconds": seconds, "read_seconds": read_seconds, "bound": bound, "stopped": stopped,
    });
    for (path, format) in outputs {
        if let Some(graph) = format.write(path, &found, &model, &arguments.env.env)? {
            (facts["graph_value"], facts["graph_nodes"]) = (graph.value.into(), graph.nodes.len().into());
        }
    }
    drop(signals);
    if let Some(episodes) = arguments.simulate {
        let max_steps = options.horizon.unwrap_or(env.spec().max_steps);
        let trials = Trials { episodes, max_steps, seed: Seed::new(0), shortest_paths: &[] };
        let metrics = trials.measure(&mut env, &mut ModelPolicy::from_plan(&model, found)?)?;
        (facts["return"], facts["return_se"]) = (metrics.discounted_return.into(), metrics.return_se.into());
    }
    report(&facts, arguments.json);
    Ok(())
}

fn options(arguments: &Solve, model: &TabularModel) -> Result<PlanOptions> {
    let discount = model.problem().discount;
    let refuse = |message: &str| Err(Error::Input(message.to_owned()));
    let mut options = PlanOptions::new(discount);
    (options.horizon, options.target, options.precision) = (arguments.horizon, arguments.target, arguments.precision);
    options.time = arguments.time.map(Duration::from_secs_f64);
    options.jobs = arguments.jobs.map_or_else(allotted_cores, usize::from);
    if options.precision.is_some() {
        options.effort = f64::INFINITY;
    }
    // A target is for the lower bound alone, and Perseus spends all its work on that.
    let suits_gap = options.horizon.map_or(options.target.is_none(), |steps| FiniteHorizon::suits(model, steps));
    match &arguments.planner {
        Some(name) => assign(&mut options.planner, "planner", &name.as_str().into(), None)?,
        None if suits_gap || options.precision.is_some() => options.planner = Planner::Gap,
        None if options.horizon.is_some() => {
            tell(
                "note: so long a horizon is planned by `perseus`, for its first step alone; for all, add `--planner gap`",
            );
        }
        None => {}
    }

    if discount >= 1.0 && options.horizon.is_none() {
        return refuse("the discount is 1 or missing, so values are unbounded; add `--discount 0.95` or `--horizon H`");
    }
    if options.precision.is_some() && !matches!(options.planner, Planner::Gap | Planner::Exact) {
        return refuse("only the planners `gap` and `exact` tighten an upper bound; drop `--planner` or `--precision`");
    }
    if arguments.simulate.is_some() && options.horizon.is_some() && options.planner != Planner::Gap {
        return refuse(&format!("{ONLY_FIRST_STEP}, so it cannot be simulated; use `--planner gap`"));
    }
    Ok(options)
}
