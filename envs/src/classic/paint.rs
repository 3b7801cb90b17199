//! Part painting (Kushmerick, Hanks and Weld 1995).

use super::grid::uniform;
use psr_gym_core::{Problem, Result, Space, TabularModel};

const SOUND: usize = 0;
const SOUND_PAINTED: usize = 1;
const FLAWED_PAINTED: usize = 2;
const BLEMISHED: usize = 3;

const PAINT: usize = 0;
const INSPECT: usize = 1;
const SHIP: usize = 2;
const REJECT: usize = 3;

pub fn model() -> Result<TabularModel> {
    let problem = Problem::new(["paint", "inspect", "ship", "reject"], Space::named(["clean", "blemished"]), 0.95);
    let new_part = uniform([SOUND, BLEMISHED]);
    TabularModel::builder(["sound", "sound-painted", "flawed-painted", "blemished"], problem)
        .start(new_part.clone())
        .build(
            |action, part| match (action, part) {
                (PAINT, SOUND) => vec![(SOUND_PAINTED, 0.9), (part, 0.1)],
                (PAINT, BLEMISHED) => vec![(FLAWED_PAINTED, 0.9), (part, 0.1)],
                (PAINT | INSPECT, _) => vec![(part, 1.0)],
                _ => new_part.clone(),
            },
            |action, part| {
                let truth = usize::from(part == BLEMISHED);
                if action == INSPECT { vec![(truth, 0.75), (1 - truth, 0.25)] } else { vec![(0, 1.0)] }
            },
            |action, part, _| match (action, part) {
                (PAINT | INSPECT, _) | (REJECT, FLAWED_PAINTED) => 0.0,
                (SHIP, SOUND_PAINTED) | (REJECT, BLEMISHED) => 1.0,
                _ => -1.0,
            },
        )
}
