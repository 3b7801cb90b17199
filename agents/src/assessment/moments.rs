//! A log as one list of moments, in blocks that are about independent of each other.

use crate::datasets;
use crate::statistics::evenly;
use psr_gym_core::{Dataset, Episode, ObservationRef, Policy, Result, Rng, Transition};
use std::ops::Range;
use std::sync::Arc;

/// With fewer episodes, their starts say too little. Values are then from any moment, and episodes are cut into so many blocks in all.
const FEWEST_EPISODES: usize = 10;
const BLOCKS_OF_FEW_EPISODES: usize = 20;
/// Rewards are followed until the discount has left this share of them.
const FADED: f64 = 1e-3;

/// The point just before a step.
pub struct Moment<'a> {
    /// The steps of its episode before it.
    pub time: usize,
    /// The latest observation.
    pub seen: ObservationRef<'a>,
    pub allowed: Option<&'a [bool]>,
    pub step: Transition<'a>,
}

impl Moment<'_> {
    /// Whether it follows the step of the moment before, with no reset or gap between.
    pub fn continues(&self) -> bool {
        self.time > 0 && self.step.after_gap.is_none()
    }
}

/// The steps over which a value is summed.
#[derive(Clone, Copy, PartialEq)]
pub enum Span {
    /// From the start of an episode to its end, or to the log's time limit if it has one.
    Episode { limit: Option<usize> },
    /// From any moment of the log onwards.
    Onwards,
}

pub struct Moments<'a> {
    pub data: &'a Dataset,
    pub all: Vec<Moment<'a>>,
    pub span: Span,
    pub blocks: Vec<Range<usize>>,
}

impl<'a> Moments<'a> {
    pub fn of(data: &'a Dataset) -> Self {
        let mut all = Vec::with_capacity(data.steps());
        for episode in data.episodes() {
            let mut seen = episode.first_observation().unwrap_or(ObservationRef::Missing);
            for (time, step) in episode.transitions().enumerate() {
                let allowed = episode.allowed_actions(time);
                all.push(Moment { time, seen: step.after_gap.unwrap_or(seen), allowed, step });
                seen = step.observation;
            }
        }

        let span = if has_few_episodes(data) { Span::Onwards } else { Span::Episode { limit: time_limit(data) } };
        Self { data, all, span, blocks: blocks(data) }
    }

    pub fn discount(&self) -> f64 {
        self.data.problem().discount
    }

    pub fn time_limit(&self) -> Option<usize> {
        match self.span {
            Span::Episode { limit } => limit,
            Span::Onwards => None,
        }
    }

    /// The most steps that count in a value.
    pub fn horizon(&self) -> usize {
        let until_faded = (FADED.ln() / self.discount().ln()).ceil().max(1.0) as usize;
        self.time_limit().map_or(until_faded, |limit| limit.min(until_faded))
    }

    /// How far a value would fall if every step earned the log's worst reward, and rise if each earned its best.
    pub fn stakes(&self) -> [f64; 2] {
        let rewards = || self.all.iter().map(|moment| moment.step.reward);
        let mean = rewards().sum::<f64>() / self.all.len() as f64;
        let steps = self.counted_steps();
        [mean - rewards().fold(mean, f64::min), rewards().fold(mean, f64::max) - mean].map(|gap| gap * steps)
    }

    /// The share of the steps that took each named action.
    pub fn action_shares(&self) -> Vec<f64> {
        let mut shares = vec![0.0; self.data.problem().actions.len()];
        self.all.iter().for_each(|moment| shares[moment.step.action] += (self.all.len() as f64).recip());
        shares
    }

    /// The discounted number of steps in a value.
    pub fn counted_steps(&self) -> f64 {
        let starts = self.all.iter().filter(|moment| self.is_start(moment)).count() as f64;
        self.all.iter().map(|moment| self.weight(moment.time)).sum::<f64>() / starts
    }

    /// What a step at this `time` counts for, in the values of all starts together.
    pub fn weight(&self, time: usize) -> f64 {
        match self.span {
            Span::Episode { .. } => self.discount().powi(time as i32),
            Span::Onwards => (1.0 - self.discount()).recip(),
        }
    }

    /// Whether no reward counts after this moment's step.
    pub fn is_last(&self, moment: &Moment) -> bool {
        moment.step.terminated || self.time_limit() == Some(moment.time + 1)
    }

    /// Whether values are from this moment.
    pub fn is_start(&self, moment: &Moment) -> bool {
        moment.time == 0 || self.span == Span::Onwards
    }

    /// The blocks in two halves. Neighbours are parted, so that a drift over time meets both alike.
    pub fn halves(&self, rng: &mut Rng) -> [Vec<Range<usize>>; 2] {
        let mut halves = [Vec::new(), Vec::new()];
        for pair in self.blocks.chunks(2) {
            let first = rng.below(2);
            pair.iter().zip([first, 1 - first]).for_each(|(block, half)| halves[half].push(block.clone()));
        }
        halves
    }

    /// Brings `policy` to the moment at `at`, from the one before. If it `begins` there, it starts a new episode.
    pub fn lead_to(&self, at: usize, begins: bool, policy: &mut dyn Policy) {
        let moment = &self.all[at];
        if begins || moment.time == 0 {
            return policy.reset(moment.seen.known());
        }
        let step = self.all[at - 1].step;
        policy.observe_action(step.taken(), step.observation);
        moment.step.after_gap.into_iter().for_each(|seen| policy.observe_gap(seen));
    }
}

fn lengths(data: &Dataset) -> impl Iterator<Item = usize> {
    data.episodes().map(|episode| episode.transitions().len()).filter(|&steps| steps > 0)
}

fn has_few_episodes(data: &Dataset) -> bool {
    lengths(data).count() < FEWEST_EPISODES
}

/// The steps of each episode, or of each part of one where they are few.
fn blocks(data: &Dataset) -> Vec<Range<usize>> {
    let longest = if has_few_episodes(data) { data.steps().div_ceil(BLOCKS_OF_FEW_EPISODES) } else { usize::MAX };
    let mut blocks: Vec<Range<usize>> = Vec::new();
    for steps in lengths(data) {
        let first = blocks.last().map_or(0, |block| block.end);
        let count = steps.div_ceil(longest);
        blocks.extend((0..count).map(|at| first + at * steps / count..first + (at + 1) * steps / count));
    }
    blocks
}

/// `data`, or about so many `steps` of it: evenly spaced episodes, or where they are few the last steps of each.
pub fn sample(data: &Arc<Dataset>, steps: usize) -> Result<Arc<Dataset>> {
    if data.steps() <= steps {
        return Ok(data.clone());
    }
    let share = steps as f64 / data.steps() as f64;
    let places: Vec<Range<usize>> = if has_few_episodes(data) {
        let ends = lengths(data).scan(0, |end, length| {
            *end += length;
            Some(*end - (share * length as f64) as usize..*end)
        });
        ends.filter(|steps| !steps.is_empty()).collect()
    } else {
        evenly(blocks(data), share).collect()
    };
    datasets::part(data, &places).map(Arc::new)
}

/// The length of the longest episodes, if that is where most of those stop which do not end sooner by themselves.
fn time_limit(data: &Dataset) -> Option<usize> {
    let longest = datasets::longest_episode(data.episodes());
    let ends = |episode: &Episode| episode.transitions().last().is_some_and(|last| last.terminated);
    let (full, shorter): (Vec<_>, Vec<_>) = data.episodes().partition(|episode| episode.transitions().len() == longest);
    let rivals = match full.iter().all(ends) {
        true => shorter.len(),
        false => shorter.iter().filter(|episode| !ends(episode)).count(),
    };
    (full.len() > rivals.max(1)).then_some(longest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{Problem, Space};

    /// Episodes of these lengths, each of which ends by itself or is cut.
    fn log(episodes: &[(usize, bool)]) -> Dataset {
        let mut log = Dataset::new(Problem::new(["go"], Space::named(["on"]), 0.9)).unwrap();
        for &(steps, ends) in episodes {
            log.begin_episode(None).unwrap();
            (1..=steps).for_each(|step| log.push(0, ObservationRef::Discrete(0), 0.0, ends && step == steps).unwrap());
        }
        log
    }

    #[test]
    fn a_time_limit_is_a_length_at_which_episodes_pile_up() {
        assert_eq!(time_limit(&log(&[(9, false), (3, true), (4, true), (5, true), (9, false), (2, false)])), Some(9));
        assert_eq!(time_limit(&log(&[(9, true), (9, true), (9, true), (5, true)])), Some(9));
        assert_eq!(time_limit(&log(&[(9, true), (9, true), (3, true), (4, true), (5, true)])), None);
        assert_eq!(time_limit(&log(&[(9, false), (7, false), (8, false), (9, false), (6, false)])), None);
    }

    #[test]
    fn one_long_episode_is_cut_into_blocks_that_cover_it() {
        let log = log(&[(1_003, false)]);
        let Moments { span, blocks, .. } = Moments::of(&log);
        assert!(span == Span::Onwards && blocks.len() == BLOCKS_OF_FEW_EPISODES);
        assert!(blocks.into_iter().flatten().eq(0..1_003));
    }
}
