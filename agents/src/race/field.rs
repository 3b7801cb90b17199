//! The policies that are in the running, and which of them is best.

use super::evidence::{LIKELY, Lead, Record};
use super::learner::Candidate;

/// To displace a policy that comes before it, another must lead by this many standard errors over the number of pairs.
/// So the order decides where trials are few, and the evidence where they are many.
const WEIGHT_OF_ORDER: f64 = 5.0;
/// The standard errors by which a learner must beat a baseline.
const BASELINE_MARGIN: f64 = 0.5;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Baseline,
    /// The first of its learner's latest candidates, or another of them.
    Favourite,
    RunnerUp,
    /// It was the best of all, and its learner has since offered another.
    Earlier,
}

pub struct Entrant {
    pub candidate: Candidate,
    /// The place of the learner that offered it.
    pub learner: usize,
    pub status: Status,
    pub record: Record,
}

impl Entrant {
    pub fn lead_over(&self, other: &Self) -> Lead {
        let share_a_past = self.learner == other.learner && self.candidate.name == other.candidate.name;
        self.record.lead_over(&other.record, share_a_past)
    }

    pub fn name(&self) -> String {
        let prefix = if self.status == Status::Earlier { "earlier " } else { "" };
        format!("{prefix}{}", self.candidate.name)
    }

    pub fn is_baseline(&self) -> bool {
        self.status == Status::Baseline
    }

    fn head_start(&self) -> f64 {
        match self.status {
            Status::Baseline => BASELINE_MARGIN,
            Status::Favourite => 0.0,
            Status::RunnerUp | Status::Earlier => -LIKELY,
        }
    }

    fn displaces(&self, holder: &Self) -> bool {
        let lead = self.lead_over(holder);
        let weight_of_order = if lead.pairs() > 0.0 && lead.is_tie() { 0.0 } else { WEIGHT_OF_ORDER / lead.pairs() };
        lead.z_score() + self.head_start() - holder.head_start() > weight_of_order
    }
}

/// Entrants, in the order of their learners.
#[derive(Default)]
pub struct Field {
    pub entrants: Vec<Entrant>,
}

impl Field {
    /// A field of one learner's `candidates`.
    pub fn of(candidates: impl IntoIterator<Item = Candidate>) -> Self {
        let entrant =
            |candidate| Entrant { candidate, learner: 0, status: Status::Favourite, record: Record::default() };
        Self { entrants: candidates.into_iter().map(entrant).collect() }
    }

    /// The place of the best entrant, if there is any.
    pub fn champion(&self) -> Option<usize> {
        self.best_where(|_| true)
    }

    /// The place of the entrant to hand back. Leads need not be transitive, so a baseline can be champion without
    /// having met a learned policy that beats it. The best such policy then wins.
    pub fn winner(&self) -> Option<usize> {
        let champion = self.champion()?;
        let holder = &self.entrants[champion];
        let beats_the_baseline =
            |other: &Entrant| holder.is_baseline() && !other.is_baseline() && other.displaces(holder);
        self.best_where(beats_the_baseline).or(Some(champion))
    }

    /// The place of the best learned entrant, if there is any.
    pub fn leader(&self) -> Option<usize> {
        self.best_where(|entrant| !entrant.is_baseline())
    }

    /// The place of the best among some entrants, by a knockout in their order.
    pub fn best_where(&self, is_among: impl Fn(&Entrant) -> bool) -> Option<usize> {
        let places = (0..self.entrants.len()).filter(|&place| is_among(&self.entrants[place]));
        places.reduce(|holder, next| if self.entrants[next].displaces(&self.entrants[holder]) { next } else { holder })
    }

    /// A baseline that the entrant at `place` has not been shown to beat, if there is one.
    pub fn unbeaten_baseline(&self, place: usize) -> Option<&Entrant> {
        let mut baselines = self.entrants.iter().filter(|entrant| entrant.is_baseline());
        baselines.find(|baseline| self.entrants[place].lead_over(baseline).z_score() < LIKELY)
    }

    /// Puts each learner's new candidates in the place of its old ones, whose records they inherit by name.
    /// Further learning can lose what was found, so the champion stays in the running.
    pub fn renew(&mut self, offers: Vec<(usize, Status, Vec<Candidate>)>, round: usize) {
        let champion = self.champion();
        let mut renewed = Vec::new();
        for (learner, status, candidates) in offers {
            for (rank, candidate) in candidates.into_iter().enumerate() {
                let status = if rank > 0 && status == Status::Favourite { Status::RunnerUp } else { status };
                let is_predecessor = |old: &&Entrant| old.learner == learner && old.candidate.name == candidate.name;
                let record = self.entrants.iter().find(is_predecessor).map(|old| old.record.clone());
                renewed.push(Entrant {
                    candidate,
                    learner,
                    status,
                    record: record.unwrap_or_default().inherited(round),
                });
            }
        }

        let mut kept = Vec::new();
        for (place, mut old) in self.entrants.drain(..).enumerate() {
            let is_replaced = renewed.iter().any(|new| new.learner == old.learner);
            if is_replaced && Some(place) == champion && !old.is_baseline() {
                old.status = Status::Earlier;
                kept.push(old);
            } else if !is_replaced {
                kept.push(old);
            }
        }
        self.entrants = renewed.into_iter().chain(kept).collect();
        self.entrants.sort_by_key(|entrant| entrant.learner);
    }

    /// Drops the worse half, as measured against the champion. Those that never met it go first.
    pub fn keep_better_half(&mut self) {
        let Some(champion) = self.champion() else { return };
        let reference = self.entrants[champion].record.clone();
        let lead = |entrant: &Entrant| entrant.record.lead_over(&reference, false).mean().unwrap_or(f64::NEG_INFINITY);
        self.entrants.sort_by(|left, right| lead(right).total_cmp(&lead(left)));
        self.entrants.truncate(self.entrants.len().div_ceil(2));
    }

    /// What each entrant earned, and how far it is ahead of the one at `place`.
    pub fn table(&self, place: usize) -> String {
        let chosen = &self.entrants[place];
        let others = self.entrants.iter().enumerate().filter(|(other, _)| *other != place);
        let others = others.map(|(_, other)| match other.lead_over(chosen) {
            lead if lead.pairs() > 0.0 => format!("; {} {lead}", other.name()),
            _ => format!("; {} untried", other.name()),
        });
        format!("{} {}{}", chosen.name(), chosen.record, others.collect::<String>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::race::evidence::Returns;
    use psr_gym_core::{Log, Problem, Space};
    use psr_gym_planning::ModelPolicy;
    use psr_gym_planning::policy::Acting;

    /// An entrant that earned `mean + swing` and `mean − swing` in turn.
    fn entrant(status: Status, mean: f64, swing: f64) -> Entrant {
        let mut record = Record::default();
        for trial in 0..100 {
            record.add(0, trial, Returns::of(&[if trial % 2 == 0 { mean + swing } else { mean - swing }], 1.0));
        }
        let problem = Problem::new(["wait"], Space::named(["blank"]), 0.9);
        let policy = ModelPolicy::new(problem, Vec::new(), Acting::default());
        Entrant { candidate: Candidate::new(mean, policy, Log::default()), learner: 0, status, record }
    }

    #[test]
    fn a_baseline_wins_only_if_no_learned_policy_beats_it() {
        let field = |steady: f64| {
            let erratic = entrant(Status::Favourite, 3.0, 100.0);
            Field {
                entrants: vec![entrant(Status::Favourite, steady, 0.0), erratic, entrant(Status::Baseline, 0.0, 0.0)],
            }
        };
        // The erratic policy knocks out the steady one, and then fails to beat the baseline.
        assert_eq!(field(1.0).champion(), Some(2));
        assert_eq!(field(1.0).winner(), Some(0));
        assert_eq!(field(-1.0).winner(), Some(2));
    }
}
