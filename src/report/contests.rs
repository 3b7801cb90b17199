//! The agents of one environment side by side, with the differences that are too large to be chance.

use super::statistics::{holm, paired_p_value, plus_minus};
use super::summary::{Cell, Measure, SCORE};
use crate::pages::Table;

/// The chance that a table marks any difference which is not real.
const SIGNIFICANCE: f64 = 0.05;
const MOST_RIVALS: usize = 30;

/// What an environment's agents are compared on.
#[derive(Clone, Copy)]
pub struct Yardstick {
    pub name: &'static str,
    pub measure: Measure,
    /// The levels that mean the same in every environment.
    pub landmarks: &'static [f64],
}

const YARDSTICKS: [Yardstick; 3] = [
    Yardstick { name: "score", measure: SCORE, landmarks: &[0.0, 1.0] },
    Yardstick { name: "SPL", measure: |metrics| metrics.spl, landmarks: &[] },
    Yardstick { name: "total reward", measure: |metrics| metrics.total_reward, landmarks: &[] },
];

/// The first yardstick that any of the `cells` has. An agent with a step limit of its own has no score, and is not compared.
pub fn yardstick(cells: &[Cell]) -> Yardstick {
    let applies = |choice: &Yardstick| cells.iter().any(|cell| cell.estimate(choice.measure).is_some());
    YARDSTICKS.into_iter().find(applies).unwrap_or(YARDSTICKS[0])
}

/// The best agents at one environment's largest budget.
pub struct Contest {
    pub table: Table,
    /// Whether there were more agents.
    pub has_more: bool,
    /// Whether any two of them had enough seeds in common to be compared.
    pub is_tested: bool,
}

pub fn contest(cells: &[Cell]) -> Contest {
    let (Yardstick { name, measure, .. }, budget) = (yardstick(cells), cells.iter().map(|cell| cell.train_steps).max());
    let at_budget = cells.iter().filter(|cell| Some(cell.train_steps) == budget);
    let mut rivals: Vec<_> = at_budget.filter_map(|cell| Some((cell, cell.estimate(measure)?))).collect();
    rivals.sort_by(|a, b| b.1.value.total_cmp(&a.1.value));
    let has_more = rivals.len() > MOST_RIVALS;
    rivals.truncate(MOST_RIVALS);

    let pairs = (0..rivals.len()).flat_map(|better| (better + 1..rivals.len()).map(move |worse| (better, worse)));
    let tested = |(better, worse): (usize, usize)| {
        let leads = leads(rivals[better].0, rivals[worse].0, measure);
        Some(((better, worse, leads.iter().sum::<f64>() > 0.0), paired_p_value(&leads)?))
    };
    let (pairs, p_values): (Vec<_>, Vec<f64>) = pairs.filter_map(tested).unzip();
    let are_real = holm(&p_values, SIGNIFICANCE);

    let mut table = Table::new(&["agent", name, "clearly ahead of", "see below"], usize::MAX);
    let is_tested = !pairs.is_empty();
    let nobody = if is_tested { "–" } else { "" };
    for (own, (cell, estimate)) in rivals.iter().enumerate() {
        let beaten = pairs.iter().zip(&are_real).filter(|(pair, is_real)| pair.0 == own && pair.2 && **is_real);
        let beaten: Vec<&str> = beaten.map(|(pair, _)| rivals[pair.1].0.agent.as_str()).collect();
        table.rows.push(vec![
            cell.agent.clone(),
            plus_minus(*estimate) + &cell.loose_mark(),
            if beaten.is_empty() { nobody.to_owned() } else { beaten.join(", ") },
            cell.troubles(),
        ]);
    }
    Contest { table: table.without_empty_columns(), has_more, is_tested }
}

/// On each seed that both ran, how far `ours` is ahead. A seed gives both the same data and starts, so this cancels its luck.
fn leads(ours: &Cell, theirs: &Cell, measure: Measure) -> Vec<f64> {
    let lead = |own: &&crate::store::Record| {
        let other = theirs.records.binary_search_by_key(&own.seed, |record| record.seed).ok()?;
        Some(measure(&own.metrics)? - measure(&theirs.records[other].metrics)?)
    };
    ours.records.iter().filter_map(lead).collect()
}
