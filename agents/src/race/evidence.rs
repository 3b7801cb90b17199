//! What policies have earned in trials, and how far one leads another.
//!
//! Trials with the same round and index share their random numbers, and so much of their luck. Only the differences
//! within such pairs are used.

use crate::statistics::Sample;
use psr_gym_core::discounted_return;
use std::fmt;

/// A lead of so many standard errors is likely to be more than luck, and one of so many is clear.
pub const LIKELY: f64 = 1.0;
pub const CLEAR: f64 = 2.0;
/// A trial of an earlier version of a policy counts this much less for each round of its age.
const FADING: f64 = 0.5;

/// One lead from those in discounted return and in total reward, all in standard errors.
///
/// The discounted return is the aim, but it hardly shows what happens late in an episode. So the total decides where
/// that is not clear. It pulls only towards its own side, and so changes nothing where it shows nothing.
pub fn verdict(discounted: f64, total: f64) -> f64 {
    let say = total.clamp(-CLEAR, CLEAR);
    discounted + (total - discounted).clamp(say.min(0.0), say.max(0.0))
}

/// What one episode earned.
#[derive(Clone, Copy, PartialEq)]
pub struct Returns {
    pub discounted: f64,
    pub total: f64,
}

impl Returns {
    pub fn of(rewards: &[f64], discount: f64) -> Self {
        Self { discounted: discounted_return(rewards, discount), total: rewards.iter().sum() }
    }
}

/// The trials of a policy, and of its earlier versions.
#[derive(Clone, Default)]
pub struct Record {
    /// `[rounds, trials]`. A trial that was not played, or was cut short, is `None`.
    rounds: Vec<Vec<Option<Returns>>>,
    /// The first round of the present version.
    since: usize,
}

impl Record {
    /// The record of a new version from this `round` on.
    pub fn inherited(&self, round: usize) -> Self {
        Self { rounds: self.rounds.clone(), since: round }
    }

    pub fn add(&mut self, round: usize, index: usize, returns: Returns) {
        self.rounds.resize(self.rounds.len().max(round + 1), Vec::new());
        let trials = &mut self.rounds[round];
        trials.resize(trials.len().max(index + 1), None);
        trials[index] = Some(returns);
    }

    /// The trials of the present version.
    pub fn own_trials(&self) -> impl Iterator<Item = &Returns> {
        self.rounds.iter().skip(self.since).flatten().flatten()
    }

    /// How far this policy leads the `other`, from all the rounds that agree with the latest.
    ///
    /// Two versions of one policy `share_a_past`, which says nothing of how they differ.
    pub fn lead_over(&self, other: &Self, share_a_past: bool) -> Lead {
        let since = self.since.max(other.since);
        let first_round = if share_a_past { since } else { 0 };
        let mut pooled = Lead::default();
        for round in (first_round..self.rounds.len()).rev() {
            let lead = self.lead_in(round, other);
            let age = since.saturating_sub(round);
            if age > 0 && !agree(&pooled.discounted, &lead.discounted) {
                break;
            }
            pooled.add(&lead, FADING.powi(age as i32));
        }
        pooled
    }

    /// How much the lead over the `other`, in discounted return, grew between the last two rounds in which they met.
    pub fn gain_on(&self, other: &Self) -> f64 {
        let leads = (0..self.rounds.len()).rev().map(|round| self.lead_in(round, other).discounted);
        match leads.filter(|lead| lead.count > 0.0).take(2).collect::<Vec<_>>()[..] {
            [latest, earlier] => latest.mean - earlier.mean,
            _ => 0.0,
        }
    }

    fn lead_in(&self, round: usize, other: &Self) -> Lead {
        let [own, others] = [self, other].map(|record| record.rounds.get(round).map_or(&[][..], Vec::as_slice));
        let mut lead = Lead::default();
        for (own, other) in own.iter().zip(others).filter_map(|(own, other)| own.zip(*other)) {
            lead.add(&Lead::of_pair(own, other), 1.0);
        }
        lead
    }
}

impl fmt::Display for Record {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let sample: Sample = self.own_trials().map(|trial| trial.discounted).collect();
        match sample.count as usize {
            0 => write!(out, "untried"),
            1 => write!(out, "{:.4} in 1 trial", sample.mean),
            count => write!(out, "{:.4} in {count} trials", sample.mean),
        }
    }
}

/// The differences between two policies in paired trials.
#[derive(Clone, Copy, Default)]
pub struct Lead {
    discounted: Sample,
    total: Sample,
}

impl Lead {
    fn of_pair(own: Returns, other: Returns) -> Self {
        Self { discounted: Sample::of(own.discounted - other.discounted), total: Sample::of(own.total - other.total) }
    }

    fn add(&mut self, other: &Self, weight: f64) {
        self.discounted.add(&other.discounted, weight);
        self.total.add(&other.total, weight);
    }

    pub fn pairs(&self) -> f64 {
        self.discounted.count
    }

    /// The mean difference in discounted return, if the two have met.
    pub fn mean(&self) -> Option<f64> {
        (self.pairs() > 0.0).then_some(self.discounted.mean)
    }

    /// Whether the two earned the same in every pair.
    pub fn is_tie(&self) -> bool {
        cautious_error(&self.discounted) == 0.0
    }

    /// The lead in standard errors.
    pub fn z_score(&self) -> f64 {
        verdict(z_score(&self.discounted, 0.0), z_score(&self.total, 0.0))
    }

    /// The same, after this `gain` in discounted return.
    pub fn z_score_after(&self, gain: f64) -> f64 {
        self.z_score() + z_score(&self.discounted, gain) - z_score(&self.discounted, 0.0)
    }
}

impl fmt::Display for Lead {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:+.4} ± {:.4}", self.discounted.mean, cautious_error(&self.discounted))
    }
}

/// The standard error of the mean of some `differences`. A few can be alike by chance, so their spread counts one more, of 0.
fn cautious_error(differences: &Sample) -> f64 {
    let Sample { count, mean, squares } = *differences;
    if count > 0.0 { (squares + mean.powi(2)).sqrt() / count } else { 0.0 }
}

fn z_score(differences: &Sample, offset: f64) -> f64 {
    let error = cautious_error(differences);
    if error > 0.0 { (differences.mean + offset) / error } else { 0.0 }
}

/// Whether the `earlier` differences could have the same mean as the `later`, if they vary as those do.
fn agree(later: &Sample, earlier: &Sample) -> bool {
    let error = cautious_error(later) * (1.0 + later.count / earlier.count).sqrt();
    later.count == 0.0 || earlier.count == 0.0 || (later.mean - earlier.mean).abs() <= CLEAR * error
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    fn played(mut record: Record, round: usize, returns: impl IntoIterator<Item = f64>) -> Record {
        returns.into_iter().enumerate().for_each(|(index, value)| record.add(round, index, Returns::of(&[value], 1.0)));
        record
    }

    #[test]
    fn luck_that_a_pair_shares_does_not_count() {
        let luck = [100.0, -300.0, 50.0, 900.0];
        let own = played(Record::default(), 0, luck.iter().zip([1.0, 2.0, 3.0, 6.0]).map(|(luck, lead)| luck + lead));
        // The squared deviations are 14, and the extra difference of 0 adds 9: √23 / 4.
        assert_eq!(own.lead_over(&played(Record::default(), 0, luck), false).to_string(), "+3.0000 ± 1.1990");
    }

    #[test]
    fn an_earlier_version_counts_at_half_weight_only_while_it_agrees() {
        let rival = played(played(Record::default(), 0, [0.0; 4]), 1, [0.0; 4]);
        let pairs = |earlier: [f64; 4]| {
            let own = played(played(Record::default(), 0, earlier).inherited(1), 1, [1.0, -1.0, 2.0, 0.0]);
            own.lead_over(&rival, false).pairs()
        };
        assert_eq!(pairs([0.0, 1.0, -1.0, 1.0]), 6.0);
        assert_eq!(pairs([-50.0, -9.0, -70.0, -20.0]), 4.0);
    }

    #[test]
    fn equal_coins_seldom_lead_each_other_however_few_the_tosses_and_a_better_one_usually_does() {
        let mut rng = Seed::new(0).rng();
        let mut share_of_leads = |chance: f64, tosses: usize| {
            let mut toss = |chance| played(Record::default(), 0, (0..tosses).map(|_| f64::from(rng.chance(chance))));
            (0..2000).filter(|_| toss(chance).lead_over(&toss(0.5), false).z_score() > 2.0).count() as f64 / 2000.0
        };
        for tosses in [1, 2, 3, 5, 10, 50] {
            assert!(share_of_leads(0.5, tosses) < 0.075, "{tosses}");
        }
        assert!(share_of_leads(0.9, 50) > 0.95);
    }
}
