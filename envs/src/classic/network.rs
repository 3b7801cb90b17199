//! Network monitoring (Littman 1996; in Cassandra 1998). The load moves in steps of 20%, and past 100% it crashes.

use psr_gym_core::{Problem, Result, Space, TabularModel};

const CRASH: usize = 6;
const RESTRICT: usize = 2;
const REBOOT: usize = 3;

/// For each action but rebooting, the chance that the load changes by −3, −2, …, +3 steps.
const DRIFT: [[f64; 7]; 3] =
    [[0.0, 0.1, 0.1, 0.3, 0.3, 0.1, 0.1], [0.0, 0.1, 0.2, 0.4, 0.2, 0.1, 0.0], [0.1, 0.1, 0.3, 0.3, 0.1, 0.1, 0.0]];
const LOOKS_DOWN: [f64; 7] = [0.0, 0.0, 0.0, 0.1, 0.3, 0.5, 1.0];

pub fn model() -> Result<TabularModel> {
    let states = (0..CRASH).map(|load| format!("load-{}", 20 * load)).chain(["crash".to_owned()]);
    let problem = Problem::new(["unrestrict", "steady", "restrict", "reboot"], Space::named(["up", "down"]), 0.95);
    TabularModel::builder(states, problem).build(
        |action, load| match (action, load) {
            (REBOOT, _) => vec![(0, 1.0)],
            (_, CRASH) => vec![(CRASH, 1.0)],
            // From the two highest loads, restricting's largest drop is one step larger.
            (RESTRICT, 4 | 5) => (0..7)
                .map(|shift| ((load + shift - 3 - usize::from(shift == 0)).min(CRASH), DRIFT[action][shift]))
                .collect(),
            _ => (0..7).map(|shift| ((load + shift).saturating_sub(3).min(CRASH), DRIFT[action][shift])).collect(),
        },
        |_, load| vec![(0, 1.0 - LOOKS_DOWN[load]), (1, LOOKS_DOWN[load])],
        |action, load, _| match (action, load) {
            (REBOOT, _) => -40.0,
            (_, CRASH) => -20.0,
            _ => 20.0 * (load as f64 - 1.0),
        },
    )
}
