//! A TPSR's spectrum, and the tests whose predictions say most about its state.

use super::symbols::Symbols;
use super::terms;
use crate::figures::chart::{Chart, GREY, Mark, PALETTE, row_of};
use crate::pages::{Table, paragraph, percent};
use psr_gym_core::{Result, Seed};
use psr_gym_planning::model::Tpsr;
use psr_gym_planning::simd::{add_dots, add_scaled, argmax, dot};

/// Tests are judged at the states of so many random walks.
const WALKS: usize = 40;
const WALK_STEPS: usize = 10;
const LONGEST_TEST: usize = 3;
/// Of each length, so many tests are kept: those whose predictions vary most.
const KEPT: usize = 150;
/// The multiplications for the tests of one length.
const MOST_WORK: usize = 200_000_000;
/// The list ends at this length, or when a test would add less than this share.
const MOST_LISTED: usize = 8;
const LEAST_SHARE: f64 = 0.01;

const EXPLANATION: &str = "A TPSR has no states to list. It predicts tests: the chance of seeing some observations if some actions are taken. \
    Under random actions, each of these explains the most of how its predictions vary, beyond what those above it explain.";

/// Some actions, each with an observation that is hoped for.
#[derive(Clone)]
struct Test {
    /// Each action, with a group of symbols.
    steps: Vec<(usize, usize)>,
    /// Its chance at a state is the state's product with this.
    weights: Vec<f64>,
    /// Its chance at each of the simulated states.
    chances: Vec<f64>,
}

pub fn tests(tpsr: &Tpsr, symbols: &Symbols) -> String {
    let chosen = most_telling(&candidates(tpsr, symbols));
    let mut table = Table::new(&["test", "mean chance", "usual range", "explains"], 1);
    for (test, share) in &chosen {
        let step = |&(action, group): &(usize, usize)| {
            format!("{} → {}", terms::action(symbols.problem, action), symbols.groups[group].label)
        };
        let mut sorted = test.chances.clone();
        sorted.sort_by(f64::total_cmp);
        let range = format!("{} to {}", percent(sorted[sorted.len() / 20]), percent(sorted[sorted.len() * 19 / 20]));
        let mean = sorted.iter().sum::<f64>() / sorted.len() as f64;
        table.rows.push(vec![
            test.steps.iter().map(step).collect::<Vec<_>>().join(", then "),
            percent(mean),
            range,
            percent(*share),
        ]);
    }
    if chosen.is_empty() {
        return paragraph("It predicts the same observations whatever has happened.");
    }
    let used = chosen.iter().flat_map(|(test, _)| &test.steps).map(|step| symbols.groups[step.1].symbols[0]);
    paragraph(EXPLANATION) + &table.html() + &symbols.key(used)
}

pub fn singular_values(spectrum: &[f64], rank: usize) -> Result<String> {
    let mut chart = Chart::new("The spectrum", "direction", "singular value");
    let points: Vec<_> = (1..).map(f64::from).zip(spectrum.iter().copied()).collect();
    let (kept, dropped) = points.split_at(rank.min(points.len()));
    chart.add(Mark::Line(vec![(1.0, 0.0), (points.len() as f64, 0.0)], 1), GREY);
    for (points, name, colour) in [(kept, "within the rank", PALETTE[0]), (dropped, "beyond it", GREY)] {
        chart.add(Mark::Dots(points.to_vec(), 3), colour);
        chart.legend.push((name.to_owned(), colour));
    }
    let about = "Each singular value says how strongly one direction of the past predicts the future. Where they level off, the rest is noise.";
    Ok(paragraph(about) + &row_of(&[chart])?)
}

/// Longer tests are made by putting one more step in front of the best shorter ones.
fn candidates(tpsr: &Tpsr, symbols: &Symbols) -> Vec<Test> {
    let (states, rank) = (simulated_states(tpsr), tpsr.rank);
    let before = |action: usize, group: usize, rest: &Test| {
        let mut weights = vec![0.0; rank];
        for symbol in &symbols.groups[group].symbols {
            add_dots(
                &mut weights,
                &tpsr.operators[(action * tpsr.symbols + symbol) * rank * rank..][..rank * rank],
                &rest.weights,
            );
        }
        let chances = states.iter().map(|state| dot(state, &weights).clamp(0.0, 1.0)).collect();
        Test { steps: [&[(action, group)], &rest.steps[..]].concat(), weights, chances }
    };

    let work_per_rest = tpsr.actions * (tpsr.symbols * rank + symbols.groups.len() * states.len()) * rank;
    let (mut all, mut shorter) =
        (Vec::new(), vec![Test { steps: Vec::new(), weights: tpsr.normalizer.clone(), chances: Vec::new() }]);
    for _ in 0..LONGEST_TEST {
        let mut longer = Vec::new();
        for rest in shorter.iter().take((MOST_WORK / work_per_rest).max(1)) {
            let steps =
                (0..tpsr.actions).flat_map(|action| (0..symbols.groups.len()).map(move |group| (action, group)));
            longer.extend(
                steps.map(|(action, group)| before(action, group, rest)).map(|test| (variation(&centred(&test)), test)),
            );
            longer.sort_by(|a, b| b.0.total_cmp(&a.0));
            longer.truncate(KEPT);
        }
        shorter = longer.into_iter().map(|entry| entry.1).collect();
        all.extend_from_slice(&shorter);
    }
    all
}

fn simulated_states(tpsr: &Tpsr) -> Vec<Vec<f64>> {
    let rng = &mut Seed::new(0).rng();
    let mut step = |state: &Vec<f64>| {
        let action = rng.below(tpsr.actions);
        let symbol = rng.weighted(tpsr.predict(state, action).into_iter());
        (symbol < tpsr.symbols).then(|| tpsr.filter(state, action, &[(symbol as u32, 1.0)]))
    };
    let mut states = Vec::new();
    for _ in 0..WALKS {
        states.extend(std::iter::successors(Some(tpsr.start.clone()), &mut step).take(WALK_STEPS));
    }
    states
}

/// Picks the test that explains most of what is left of all tests' variation, and takes that out of the others.
fn most_telling(tests: &[Test]) -> Vec<(Test, f64)> {
    let mut left: Vec<Vec<f64>> = tests.iter().map(centred).collect();
    let (total, mut chosen): (f64, Vec<_>) = (left.iter().map(|own| variation(own)).sum(), Vec::new());
    while chosen.len() < MOST_LISTED && total > 1e-9 {
        let explained = |own: &Vec<f64>| {
            left.iter().map(|other| dot(own, other).powi(2)).sum::<f64>() / (variation(own) + 1e-9 * total)
        };
        let shares: Vec<f64> = left.iter().map(|own| explained(own) / total).collect();
        // Of tests that explain almost as much, the first is the shortest and varies most.
        let most = shares[argmax(shares.iter().copied())];
        let Some(best) = shares.iter().position(|&share| share >= LEAST_SHARE.max(0.9 * most)) else { break };

        let direction = left[best].clone();
        for own in &mut left {
            let overlap = dot(own, &direction) / variation(&direction);
            add_scaled(own, -overlap, &direction);
        }
        chosen.push((tests[best].clone(), shares[best]));
    }
    chosen
}

fn centred(test: &Test) -> Vec<f64> {
    let mean = test.chances.iter().sum::<f64>() / test.chances.len() as f64;
    test.chances.iter().map(|chance| chance - mean).collect()
}

fn variation(centred: &[f64]) -> f64 {
    dot(centred, centred)
}
