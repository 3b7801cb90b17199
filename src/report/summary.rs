//! Records, grouped and compared.

use super::statistics::{
    Estimate, bracketed, interquartile_mean, mean_estimate, plus_minus, probability_of_improvement,
};
use crate::evaluation::Metrics;
use crate::pages::Table;
use crate::store::Record;
use std::collections::{BTreeMap, BTreeSet};

/// Pairwise comparisons and charts show at most this many agents, the best first.
pub const MOST_SHOWN: usize = 10;

/// A score is marked if that of the optimum may be more than this above 1.
const LOOSE_GAP: f64 = 0.02;
const LOOSE_MARK: char = '†';
const MOST_SEEDS_LISTED: usize = 10;

pub type Measure = fn(&Metrics) -> Option<f64>;

/// The seeds of one environment, agent and budget.
pub struct Cell<'a> {
    pub env: &'a str,
    pub agent: String,
    pub train_steps: usize,
    pub records: Vec<&'a Record>,
}

impl Cell<'_> {
    pub fn values(&self, measure: Measure) -> Vec<f64> {
        self.records.iter().filter_map(|record| measure(&record.metrics)).collect()
    }

    pub fn estimate(&self, measure: Measure) -> Option<Estimate> {
        mean_estimate(&self.values(measure))
    }

    /// The largest gap of its ceilings, if that is loose.
    fn loose_gap(&self) -> Option<f64> {
        self.records.iter().filter_map(|record| record.ceiling_gap()).reduce(f64::max).filter(|&gap| gap > LOOSE_GAP)
    }

    /// What follows its score.
    pub fn loose_mark(&self) -> String {
        self.loose_gap().map(|_| format!(" {LOOSE_MARK}")).unwrap_or_default()
    }

    pub fn failed(&self) -> usize {
        self.records.iter().filter(|record| record.error.is_some()).count()
    }

    /// In a few words, whether any of its jobs failed or warned.
    pub fn troubles(&self) -> String {
        let warned = self.records.iter().filter(|record| !record.warnings.is_empty()).count();
        let counts = [(self.failed(), "failed"), (warned, "warned")].into_iter().filter(|&(count, _)| count > 0);
        counts.map(|(count, verb)| format!("{count} of {} {verb}", self.records.len())).collect::<Vec<_>>().join(", ")
    }

    /// A line for each message of one kind, which starts with a `title`. Seeds with the same message share it.
    pub fn lines_of(&self, kind: Trouble, title: &str) -> Vec<String> {
        let mut seeds: BTreeMap<&String, Vec<String>> = BTreeMap::new();
        for record in &self.records {
            let messages = if kind == Trouble::Failure { record.error.as_slice() } else { &record.warnings };
            messages.iter().for_each(|message| seeds.entry(message).or_default().push(record.seed.to_string()));
        }
        let word = if kind == Trouble::Failure { "failed" } else { "warning" };
        let line = |(message, seeds): (&String, Vec<String>)| {
            let seeds = match seeds.len() {
                ..=MOST_SEEDS_LISTED => format!("seed {}", seeds.join(", ")),
                count => format!("{count} seeds"),
            };
            format!("{word}: {title} / {seeds} / {} steps: {message}", self.train_steps)
        };
        seeds.into_iter().map(line).collect()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Trouble {
    Failure,
    Warning,
}

pub const SCORE: Measure = |metrics| metrics.score;
const SECONDS: Measure = |metrics| Some(metrics.fit_seconds? + metrics.plan_seconds?);
pub const WALL_SECONDS: Measure = |metrics| Some(metrics.collect_seconds? + SECONDS(metrics)?);

/// An agent's scores at each environment's largest budget.
pub struct Standing<'a> {
    pub agent: String,
    pub scores: BTreeMap<&'a str, Vec<f64>>,
    pub overall: Estimate,
    failed: usize,
}

pub struct Summary<'a> {
    pub name: &'a str,
    pub records: &'a [Record],
    /// Jobs that a config asks for and that have no record.
    pub unfinished: usize,
    /// By environment, then agent, then budget.
    pub cells: Vec<Cell<'a>>,
    /// Best first.
    pub standings: Vec<Standing<'a>>,
}

impl<'a> Summary<'a> {
    pub fn new(name: &'a str, records: &'a [Record], unfinished: usize) -> Self {
        let (mut groups, mut largest) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for record in records {
            groups
                .entry((record.env.name.as_str(), record.agent_label(), record.train_steps))
                .or_default()
                .push(record);
            largest
                .entry(record.env.name.as_str())
                .and_modify(|most| *most = record.train_steps.max(*most))
                .or_insert(record.train_steps);
        }
        let cells: Vec<Cell> = groups
            .into_iter()
            .map(|((env, agent, train_steps), records)| Cell { env, agent, train_steps, records })
            .collect();
        let mut by_agent: BTreeMap<&str, (BTreeMap<&str, Vec<f64>>, usize)> = BTreeMap::new();
        for cell in cells.iter().filter(|cell| cell.train_steps == largest[cell.env]) {
            let (scores, failed) = by_agent.entry(&cell.agent).or_default();
            scores.extend(Some((cell.env, cell.values(SCORE))).filter(|(_, values)| !values.is_empty()));
            *failed += cell.failed();
        }
        let standing = |(agent, (scores, failed)): (&str, (BTreeMap<&'a str, Vec<f64>>, usize))| {
            let overall =
                (!scores.is_empty()).then(|| interquartile_mean(&scores.values().cloned().collect::<Vec<_>>()))?;
            Some(Standing { agent: agent.to_owned(), scores, overall, failed })
        };
        let mut standings: Vec<Standing> = by_agent.into_iter().filter_map(standing).collect();
        standings.sort_by(|a, b| b.overall.value.total_cmp(&a.overall.value));
        Self { name, records, unfinished, cells, standings }
    }

    pub fn results(&self) -> Table {
        let header = [
            "env",
            "agent",
            "train steps",
            "seeds",
            "score",
            "return",
            "success",
            "SPL",
            "total reward",
            "fit + plan s",
            "failed",
        ];
        let mut table = Table::new(&header, 2);
        for cell in &self.cells {
            let shown = |measure: Measure| cell.estimate(measure).map(plus_minus).unwrap_or_default();
            let unscored: Measure = |metrics| metrics.total_reward.filter(|_| metrics.score.or(metrics.spl).is_none());
            let measures: [Measure; 4] =
                [|metrics| metrics.discounted_return, |metrics| metrics.success_rate, |metrics| metrics.spl, unscored];
            let mut row = vec![
                cell.env.to_owned(),
                cell.agent.clone(),
                cell.train_steps.to_string(),
                (cell.records.len() - cell.failed()).to_string(),
            ];
            row.push(shown(SCORE) + &cell.loose_mark());
            row.extend(measures.map(shown));
            row.push(cell.estimate(SECONDS).map(|seconds| format!("{:.1}", seconds.value)).unwrap_or_default());
            row.push(count(cell.failed()));
            table.rows.push(row);
        }
        table.without_empty_columns()
    }

    pub fn has_intervals(&self) -> bool {
        self.standings.iter().any(|standing| standing.overall.interval.is_some())
    }

    pub fn ranking(&self) -> Table {
        let measure = if self.has_intervals() { "IQM of score [95% interval]" } else { "IQM of score" };
        let mut table = Table::new(&["agent", measure, "envs", "failed"], 1);
        let row = |standing: &Standing| {
            vec![
                standing.agent.clone(),
                bracketed(standing.overall),
                standing.scores.len().to_string(),
                count(standing.failed),
            ]
        };
        table.rows = self.standings.iter().map(row).collect();
        table.without_empty_columns()
    }

    /// The probability that the row's agent beats the column's, on the environments that both ran.
    pub fn improvements(&self) -> Table {
        let shown = &self.standings[..self.standings.len().min(MOST_SHOWN)];
        let mut table = Table::new(
            &std::iter::once("row beats column")
                .chain(shown.iter().map(|other| other.agent.as_str()))
                .collect::<Vec<_>>(),
            1,
        );
        for ours in shown {
            let against = |theirs: &Standing| {
                let shared = ours
                    .scores
                    .iter()
                    .filter_map(|(env, scores)| Some([scores.clone(), theirs.scores.get(env)?.clone()]));
                let strata: Vec<Vec<f64>> = shared.flatten().collect();
                if strata.is_empty() || ours.agent == theirs.agent {
                    String::new()
                } else {
                    bracketed(probability_of_improvement(&strata))
                }
            };
            table.rows.push(std::iter::once(ours.agent.clone()).chain(shown.iter().map(against)).collect());
        }
        table
    }

    /// What a reader must know to read the tables rightly.
    pub fn notes(&self) -> Vec<String> {
        let seeds = |cell: &Cell| cell.records.len() - cell.failed();
        let uneven = self.standings.windows(2).any(|pair| !pair[0].scores.keys().eq(pair[1].scores.keys()));
        [
            (
                self.cells.iter().any(|cell| seeds(cell) > 1),
                "± is half the width of a 95% t interval over seeds.".to_owned(),
            ),
            (
                self.cells.iter().any(|cell| seeds(cell) == 1),
                "One seed gives no interval; run more seeds to get one.".to_owned(),
            ),
            (
                uneven,
                "The agents were scored on different environments, so their IQMs do not compare directly.".to_owned(),
            ),
            (
                self.records.iter().any(|record| record.privileged),
                "A privileged agent is given the true model.".to_owned(),
            ),
            (
                self.unfinished > 0,
                format!("{} jobs of the config have not finished; run it again to go on.", self.unfinished),
            ),
        ]
        .into_iter()
        .filter_map(|(applies, note)| applies.then_some(note))
        .chain(self.loose_ceilings())
        .collect()
    }

    fn loose_ceilings(&self) -> Option<String> {
        let highest = |cells: &[Cell]| {
            let gap = cells.iter().filter_map(Cell::loose_gap).reduce(f64::max)?;
            Some(format!("{:.2} on {}", 1.0 + gap, cells[0].env))
        };
        let listed: Vec<String> = self.cells.chunk_by(|a, b| a.env == b.env).filter_map(highest).collect();
        let meaning = "The ceiling is loose: 1 is the best plan found, and the optimum may score up to";
        (!listed.is_empty()).then(|| format!("{LOOSE_MARK} {meaning} {}.", listed.join(", ")))
    }

    /// A warning if the results do not all come from one release.
    pub fn mixed_releases(&self) -> Option<String> {
        let finished = self.records.iter().filter(|record| record.error.is_none());
        let versions: BTreeSet<&str> = finished.map(|record| record.version.as_str()).collect();
        let listed = Vec::from_iter(versions.iter().copied()).join(" and ");
        let fix = "see the column `version` of results.csv, or run all the jobs again with `--force`";
        (versions.len() > 1)
            .then(|| format!("warning: these results come from psr-gym {listed}, whose defaults may differ; {fix}"))
    }

    /// The failures of all cells, and then their warnings.
    pub fn problems(&self) -> Vec<String> {
        let of_kind = |kind: Trouble| {
            self.cells.iter().flat_map(move |cell| cell.lines_of(kind, &format!("{} / {}", cell.env, cell.agent)))
        };
        [Trouble::Failure, Trouble::Warning].into_iter().flat_map(of_kind).collect()
    }
}

fn count(count: usize) -> String {
    if count == 0 { String::new() } else { count.to_string() }
}
