//! The learner and the planner as a plain library, with no environment: `cargo run --release --example library`

use psr_gym::planning::{PlanOptions, plan};
use psr_gym::spectral::{Events, Sequences, SpectralOptions, learn};
use psr_gym::{Dataset, ObservationRef, Problem, Result, Seed, Silent, Space};

fn main() -> Result<()> {
    // A log of a machine that wears out unseen, rattles more when worn, and earns only while sound.
    let mut data = Dataset::new(Problem::new(["run", "repair"], Space::named(["quiet", "rattle"]), 0.9))?;
    let (mut rng, mut worn) = (Seed::new(0).rng(), false);
    data.begin_episode(None)?;
    for _ in 0..100_000 {
        let repair = rng.chance(0.2);
        let reward = if repair { -1.0 } else { f64::from(!worn) };
        worn = !repair && (worn || rng.chance(0.1));
        let rattle = rng.chance(if worn { 0.8 } else { 0.1 });
        data.push(repair.into(), ObservationRef::Discrete(rattle.into()), reward, false)?;
    }

    let sequences = Sequences::new(&data)?;
    let model = learn(&sequences, &Events::new(&sequences, 2, 2), &SpectralOptions::new(2))?.model;
    let policy = plan(&model, &PlanOptions::new(0.9), &mut Silent)?;

    let mut state = model.filter(model.start(), 1, &[(0, 1.0)]);
    for rattles in 0..4 {
        println!("after a repair and {rattles} rattles: {}", data.problem().actions[policy.action(&state)]);
        state = model.filter(&state, 0, &[(1, 1.0)]);
    }
    Ok(())
}
