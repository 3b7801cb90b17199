//! Sharing out a round's steps, by what each learner has earned and is still gaining.

use super::field::{Field, Status};

/// A learner rests if it would be this many standard errors behind even after gaining as much again.
const FAR_BEHIND: f64 = 2.0;
/// One that does not rest has at least this weight. The leader's is a half.
const LEAST_WEIGHT: f64 = 0.15;

/// The weight of each of so many `learners`, or `None` for one that neither acts nor learns in this round.
///
/// None rests unless it `may_rest`, nor while a baseline is the best, since then nothing has been found yet.
pub fn weights(field: &Field, learners: usize, may_rest: bool) -> Vec<Option<f64>> {
    let leader = field.best_where(|entrant| entrant.status != Status::Baseline);
    let may_rest = may_rest && leader == field.champion();
    let weight = |learner: usize| {
        let best = field.best_where(|entrant| entrant.learner == learner);
        let prospect = best.zip(leader).map_or(0.0, |(best, leader)| {
            let (best, leader) = (&field.entrants[best], &field.entrants[leader]);
            best.lead_over(leader).z_score_after(best.record.gain_on(&leader.record).max(0.0))
        });
        (!may_rest || prospect > -FAR_BEHIND).then(|| logistic(prospect).max(LEAST_WEIGHT))
    };
    (0..learners).map(weight).collect()
}

fn logistic(value: f64) -> f64 {
    (1.0 + (-value).exp()).recip()
}
