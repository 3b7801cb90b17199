//! The tiger problem (Cassandra, Kaelbling and Littman 1994).

use super::grid::uniform;
use psr_gym_core::{Problem, Result, Space, TabularModel};

const LISTEN: usize = 0;

pub fn model() -> Result<TabularModel> {
    let problem = Problem::new(["listen", "open-left", "open-right"], Space::named(["obs-left", "obs-right"]), 0.95);
    TabularModel::builder(["tiger-left", "tiger-right"], problem).build(
        |action, tiger| if action == LISTEN { vec![(tiger, 1.0)] } else { uniform(0..2) },
        |action, tiger| if action == LISTEN { vec![(tiger, 0.85), (1 - tiger, 0.15)] } else { uniform(0..2) },
        |action, tiger, _| match action {
            LISTEN => -1.0,
            door if door - 1 == tiger => -100.0,
            _ => 10.0,
        },
    )
}
