//! Planning between two bounds on the optimum, until they are close.
//!
//! The lower bound is Perseus's. The upper bound starts as the fast informed bound, and is tightened on a graph of
//! beliefs: search follows the gap, as in HSVI (Smith and Simmons 2005) and SARSOP (Kurniawati, Hsu and Lee 2008), and
//! values spread through stored mixtures, as in GapMin (Poupart, Kim and Kim 2011). Both hold after every step.
//!
//! `search` has a round for each bound, and `turns` says whose round is next. `graph` holds the upper bound, `refinement`
//! picks where it grows, `expansion` works out its new parts, and `interpolation` finds their mixtures.

mod expansion;
mod graph;
mod interpolation;
mod refinement;
mod search;
mod turns;

use super::budget::Budget;
use super::workers::Workers;
use super::{PlanOptions, Stop, Vectors};
use crate::model::{Belief, OperatorModel};
use psr_gym_core::{Error, Recorder, Result};
use search::Search;
use turns::{Side, Turns};

/// The vectors, why planning stopped, and the upper bound.
pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    recorder: &mut dyn Recorder,
) -> Result<(Vectors, Stop, f64)> {
    let refusal =
        || Error::option("planner", "is \"gap\", which needs a tabular model and no horizon; use \"perseus\"");
    let model = model.tabular().filter(|_| options.horizon.is_none()).ok_or_else(refusal)?;
    let workers = Workers::new(options.jobs)?;
    let (mut search, mut turns) = (Search::new(model, seeds, options, budget, &workers)?, Turns::default());

    let mut round = 0;
    let stop = loop {
        search.record(round, recorder);
        if let Some(stop) = search.stop() {
            break stop;
        }
        let (side, gap, work) = (turns.next(), search.gap(), search.work());
        search.resolve_ties_if_close();
        match side {
            Side::Lower => search.raise_lower(),
            Side::Upper => search.tighten_upper(),
        }
        turns.add(side, gap - search.gap(), search.work() - work);
        round += 1;
    };
    let upper = search.upper();
    Ok((search.into_vectors().without_dominated(), stop, upper))
}
