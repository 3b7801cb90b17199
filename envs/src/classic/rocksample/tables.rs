//! The rules, as tables. A state's number is the rover's cell, followed by one bit for each good rock.

use super::rules::{Field, cell_names, factors};
use super::state::{DISCOUNT, State};
use crate::classic::grid::uniform;
use psr_gym_core::{Result, Simulator, TabularModel};

pub fn model(field: &Field) -> Result<TabularModel> {
    let rocks = field.places.len();
    let join = |State { cell, good }| (cell << rocks) + good as usize;
    let split = |state: usize| State { cell: state >> rocks, good: (state % (1 << rocks)) as u64 };
    let rock_names = || (0..1 << rocks).map(move |good| format!("{good:0rocks$b}"));

    let builder = if field.has_exit {
        factors(field.size, rock_names().collect()).builder(field.problem().actions.clone(), DISCOUNT)?
    } else {
        let states = cell_names(field.size).flat_map(|cell| rock_names().map(move |good| format!("{cell}-{good}")));
        TabularModel::builder(states, field.problem().clone())
    };
    let start = uniform((u64::from(!field.has_exit)..1 << rocks).map(|good| join(State { cell: field.home(), good })));
    builder.start(start.clone()).build(
        |action, state| {
            let (next, _) = field.outcome(split(state), action);
            if field.is_round_over(next, action) { start.clone() } else { vec![(join(next), 1.0)] }
        },
        |action, state| {
            let (likelier, chance, other) = field.signals(split(state), action);
            vec![(likelier, chance), (other, 1.0 - chance)]
        },
        |action, state, _| field.outcome(split(state), action).1,
    )
}
