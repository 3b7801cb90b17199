//! Shuttle docking (Chrisman 1992). The station visited last is "old" and the other "new".

use psr_gym_core::{Problem, Result, Space, TabularModel};

const DOCKED_NEW: usize = 0;
const FACING_OLD: usize = 1;
const SPACE_TOWARD_OLD: usize = 2;
const BACK_TO_NEW: usize = 3;
const BACK_TO_OLD: usize = 4;
const SPACE_TOWARD_NEW: usize = 5;
const FACING_NEW: usize = 6;
const DOCKED_OLD: usize = 7;

const TURN: usize = 0;
const FORWARD: usize = 1;
const BACK_UP: usize = 2;

pub fn model() -> Result<TabularModel> {
    let states = [
        "docked-new",
        "facing-old",
        "toward-old",
        "back-to-new",
        "back-to-old",
        "toward-new",
        "facing-new",
        "docked-old",
    ];
    let sights = Space::named(["new-station", "old-station", "docked-old", "nothing", "docked-new"]);
    let problem = Problem::new(["turn-around", "forward", "back-up"], sights, 0.95);
    TabularModel::builder(states, problem).start(vec![(DOCKED_OLD, 1.0)]).build(
        |action, state| match action {
            TURN => vec![(turned(state), 1.0)],
            FORWARD => vec![(advanced(state), 1.0)],
            _ => backed(state),
        },
        |_, state| match state {
            FACING_NEW => vec![(0, 1.0)],
            FACING_OLD => vec![(1, 1.0)],
            SPACE_TOWARD_NEW => vec![(0, 0.7), (3, 0.3)],
            SPACE_TOWARD_OLD => vec![(1, 0.7), (3, 0.3)],
            DOCKED_OLD => vec![(2, 1.0)],
            DOCKED_NEW => vec![(4, 1.0)],
            _ => vec![(3, 1.0)],
        },
        |action, state, next| match (action, state, next) {
            (FORWARD, FACING_OLD | FACING_NEW, _) => -3.0,
            (BACK_UP, BACK_TO_NEW, DOCKED_NEW) => 10.0,
            _ => 0.0,
        },
    )
}

fn turned(state: usize) -> usize {
    match state {
        DOCKED_NEW | DOCKED_OLD => FACING_OLD,
        FACING_OLD..=BACK_TO_NEW => state + 3,
        _ => state - 3,
    }
}

fn advanced(state: usize) -> usize {
    match state {
        DOCKED_NEW | DOCKED_OLD => BACK_TO_OLD,
        FACING_OLD..=BACK_TO_NEW => FACING_OLD.max(state - 1),
        _ => FACING_NEW.min(state + 1),
    }
}

/// Backing up is unreliable: the shuttle may stay, or spin round.
fn backed(state: usize) -> Vec<(usize, f64)> {
    match state {
        DOCKED_NEW | DOCKED_OLD => vec![(DOCKED_OLD, 1.0)],
        FACING_OLD => vec![(state, 0.4), (SPACE_TOWARD_OLD, 0.3), (BACK_TO_OLD, 0.3)],
        FACING_NEW => vec![(state, 0.4), (SPACE_TOWARD_NEW, 0.3), (BACK_TO_NEW, 0.3)],
        SPACE_TOWARD_OLD => vec![(state, 0.1), (BACK_TO_NEW, 0.8), (FACING_NEW, 0.1)],
        SPACE_TOWARD_NEW => vec![(state, 0.1), (BACK_TO_OLD, 0.8), (FACING_OLD, 0.1)],
        BACK_TO_NEW => vec![(state, 0.3), (DOCKED_NEW, 0.7)],
        _ => vec![(state, 0.3), (DOCKED_OLD, 0.7)],
    }
}
