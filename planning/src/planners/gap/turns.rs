//! Sharing the work between the two bounds.

/// Each bound gets at least this share of the work, since its gains may come late.
const LEAST_SHARE: f64 = 0.15;
/// A round's weight in the recent rate falls by this power as the work grows.
const FORGETTING: i32 = 4;

#[derive(Clone, Copy)]
pub enum Side {
    Lower,
    Upper,
}

#[derive(Default)]
pub struct Turns {
    accounts: [Account; 2],
}

/// What the rounds for one bound have cost and gained.
#[derive(Default)]
struct Account {
    work: f64,
    recent_work: f64,
    recent_gain: f64,
}

impl Turns {
    /// The side that has lately closed more of the gap for its work, unless the other is starved.
    pub fn next(&self) -> Side {
        let [lower, upper] = &self.accounts;
        let is_starved = |account: &Account| account.work <= LEAST_SHARE * (lower.work + upper.work);
        let rate = |account: &Account| account.recent_gain / account.recent_work;
        if !is_starved(lower) && (is_starved(upper) || rate(upper) > rate(lower)) { Side::Upper } else { Side::Lower }
    }

    /// Notes a round that has closed the gap by `gain`.
    pub fn add(&mut self, side: Side, gain: f64, work: usize) {
        let (account, work) = (&mut self.accounts[side as usize], work as f64 + 1.0);
        account.work += work;
        let kept = (1.0 - work / account.work).powi(FORGETTING);
        account.recent_gain = kept * account.recent_gain + gain;
        account.recent_work = kept * account.recent_work + work;
    }
}
