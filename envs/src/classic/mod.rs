//! The classic POMDP benchmarks, each written from its rules. `docs/environments.md` describes them.

mod grid;
mod hallway;
mod heavenhell;
mod lightdark;
mod loadunload;
mod mazes;
mod network;
mod paint;
mod pocman;
mod random;
mod rocksample;
mod shuttle;
mod tag;
mod tiger;
mod tmaze;

use crate::TabularEnv;
use psr_gym_core::{NoOptions, Options, Registry, Result, SimulatedEnv, TabularModel};

pub fn register(registry: &mut Registry) {
    fixed(registry, "tiger", "Listen for a tiger, then open the other door", tiger::model);
    fixed(registry, "1d", "A corridor of four cells in which only the goal looks different", mazes::one_d);
    fixed(registry, "paint", "Inspect, paint, and ship or reject a part", paint::model);
    fixed(registry, "shuttle", "Dock at two space stations in turn", shuttle::model);
    fixed(registry, "cheese", "A maze of 11 cells, seen through the walls around them", mazes::cheese);
    fixed(registry, "4x3", "A slippery grid with a goal beside a trap", mazes::four_by_three);
    fixed(registry, "4x4", "An open grid in which only the goal looks different", mazes::four_by_four);
    fixed(registry, "network", "Load a network without crashing it", network::model);
    sized(registry, "loadunload", "Carry loads along a road, unable to see the cargo", loadunload::model);
    fixed(registry, "hallway", "Office navigation with noisy sensors and landmarks", hallway::hallway);
    fixed(registry, "hallway2", "Office navigation with loops and no landmarks", hallway::hallway2);
    sized(registry, "tag", "Find and catch an opponent that runs away", tag::model);
    registry.add_env(
        "rocksample",
        "Sample the good rocks, with a sensor that fades with distance",
        rocksample::RockSample::new,
    );
    sized(registry, "heavenhell", "Ask a priest which way heaven lies, and remember", heavenhell::model);
    sized(registry, "tmaze", "Remember a cue along a corridor", tmaze::model);
    registry.add_env("random-pomdp", "A sparse random POMDP, drawn anew for each seed", random::RandomPomdp::new);
    registry.add_env(
        "pocman",
        "Eat the food in a maze, sensing only the ghosts that are near or in sight",
        |_: NoOptions| pocman::Pocman::new().map(SimulatedEnv::new),
    );
    registry.add_env(
        "lightdark",
        "Go to the light to learn where you are, and then stop at the goal",
        |_: NoOptions| Ok(SimulatedEnv::new(lightdark::LightDark::new())),
    );
}

fn fixed(registry: &mut Registry, id: &str, summary: &str, model: fn() -> Result<TabularModel>) {
    registry.add_env(id, summary, move |_: NoOptions| model().map(TabularEnv::new));
}

fn sized<O: Options>(registry: &mut Registry, id: &str, summary: &str, model: fn(&O) -> Result<TabularModel>) {
    registry.add_env(id, summary, move |options: O| model(&options).map(TabularEnv::new));
}
