//! `solve`: planning in a true model, between two bounds.

use super::arguments::Solve;
use super::refuse_overwriting;
use super::signals::StopSignals;
use super::suites::allotted_cores;
use super::terminal::{BoundsLine, report, tell};
use crate::evaluation::evaluate;
use crate::plan_files::PlanFormat;
use psr_gym_core::{Error, Registry, Result, Seed, assign};
use psr_gym_planning::planners::{bounds_of, default_precision};
use psr_gym_planning::{ModelPolicy, PlanOptions, Planner, Stop, plan};
use serde_json::json;
use std::time::{Duration, Instant};

pub fn solve(arguments: &Solve, registry: &Registry) -> Result<()> {
    let clock = Instant::now();
    let (mut env, model) = arguments.env.tabular(arguments.discount, registry)?;
    let read_seconds = clock.elapsed().as_secs_f64();
    let options = options(arguments, model.problem().discount)?;
    let mut outputs = Vec::new();
    for path in &arguments.out {
        outputs.push((path, PlanFormat::for_writing(path, &model, options.horizon)?));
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
        let metrics = evaluate(&mut env, &mut ModelPolicy::from_plan(&model, found)?, episodes, Seed::new(0))?;
        (facts["return"], facts["return_se"]) = (metrics.discounted_return.into(), metrics.return_se.into());
    }
    report(&facts, arguments.json);
    Ok(())
}

fn options(arguments: &Solve, discount: f64) -> Result<PlanOptions> {
    let refuse = |message: &str| Err(Error::Input(message.to_owned()));
    let mut options = PlanOptions::new(discount);
    (options.horizon, options.target, options.precision) = (arguments.horizon, arguments.target, arguments.precision);
    options.time = arguments.time.map(Duration::from_secs_f64);
    options.jobs = arguments.jobs.map_or_else(allotted_cores, usize::from);
    if options.precision.is_some() {
        options.effort = f64::INFINITY;
    }
    // A target is for the lower bound alone, and Perseus spends all its work on that.
    let wants_bounds = options.precision.is_some() || (options.horizon.is_none() && options.target.is_none());
    match &arguments.planner {
        Some(name) => assign(&mut options.planner, "planner", &name.as_str().into(), None)?,
        None if wants_bounds => options.planner = Planner::Gap,
        None => {}
    }

    if discount >= 1.0 && options.horizon.is_none() {
        return refuse("the discount is 1 or missing, so values are unbounded; add `--discount 0.95` or `--horizon H`");
    }
    if options.precision.is_some() && options.horizon.is_some() {
        return refuse("`--precision` is for plans without a horizon; drop one flag, or use `--planner exact`");
    }
    if options.precision.is_some() && !matches!(options.planner, Planner::Gap | Planner::Exact) {
        return refuse("only the planners `gap` and `exact` tighten an upper bound; drop `--planner` or `--precision`");
    }
    if arguments.simulate.is_some() && options.horizon.is_some() {
        return refuse("a plan with a horizon holds only its first step, so it cannot be simulated; drop one flag");
    }
    Ok(options)
}
