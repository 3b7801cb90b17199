//! Sharing out a round's steps, by what each learner has earned and is still gaining.

use super::evidence::CLEAR;
use super::field::Field;
use super::learner::Learner;

/// A learner that acts has at least this weight. The leader's is a half.
const LEAST_WEIGHT: f64 = 0.15;
/// The first round in which two spells of trials can show who is gaining. Until then all have the same weight.
const FIRST_INFORMED_ROUND: usize = 2;

/// The weight of each of `learners`, or `None` for one that rests: it neither acts nor learns in this round.
///
/// One rests if it would be clearly behind even after gaining as much again. But none does unless it `may_rest`,
/// nor while a baseline is the best, since then nothing has been found yet.
pub fn weights(field: &Field, learners: &[Box<dyn Learner>], round: usize, may_rest: bool) -> Vec<Option<f64>> {
    let is_learned = |place: usize| !field.entrants[place].is_baseline();
    let best_of = |learner: usize| field.best_where(|entrant| entrant.learner == learner);
    let leader = field.leader();
    let prospect = |best: usize| {
        let (best, leader) = (&field.entrants[best], &field.entrants[leader.unwrap_or(best)]);
        best.lead_over(leader).z_score_after(best.record.gain_on(&leader.record).max(0.0))
    };
    let is_clearly_ahead = |learner: usize| {
        let mut others = (0..learners.len()).filter(|&other| other != learner).filter_map(best_of);
        others.all(|best| !is_learned(best) || prospect(best) < -CLEAR)
    };

    let is_informed = round >= FIRST_INFORMED_ROUND;
    let may_rest = may_rest && is_informed && leader == field.champion();
    let weight = |learner: usize| match best_of(learner).filter(|_| is_informed).map_or(0.0, prospect) {
        prospect if may_rest && prospect < -CLEAR => None,
        _ if !learners[learner].teaches_others() && !is_clearly_ahead(learner) => Some(0.0),
        prospect => Some(logistic(prospect).max(LEAST_WEIGHT)),
    };
    (0..learners.len()).map(weight).collect()
}

fn logistic(value: f64) -> f64 {
    (1.0 + (-value).exp()).recip()
}
