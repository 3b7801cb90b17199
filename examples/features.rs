//! Spectral learning with features of your own: `cargo run --release --example features`

use psr_gym::spectral::{Event, Features, Sequences, SpectralOptions, Track, learn};
use psr_gym::{RandomPolicy, Result, Seed, Table, collect};

/// For tiger: +1 for hearing it on the right, −1 for the left, and nothing for opening a door.
struct Evidence;

fn heard(event: &Event) -> Option<f32> {
    (event.action == 0).then(|| 2.0 * f32::from(event.symbol) - 1.0)
}

impl Features for Evidence {
    fn history_size(&self) -> usize {
        1
    }

    fn test_size(&self) -> usize {
        1
    }

    fn history_steps(&self) -> usize {
        3
    }

    fn test_steps(&self) -> usize {
        2
    }

    fn history(&self, track: &Track, steps: usize, out: &mut Vec<(u32, f32)>) {
        out.push((0, track.events[..steps].iter().rev().map_while(heard).sum::<f32>().tanh()));
    }

    fn test(&self, future: &[Event], out: &mut Vec<(u32, f32)>) {
        out.push((0, future.iter().map_while(heard).sum()));
    }
}

fn main() -> Result<()> {
    let mut tiger = psr_gym::registry().env("tiger")?.build(&Table::new())?;
    let data = collect(tiger.as_mut(), &mut RandomPolicy::new(3), 200_000, Seed::new(0))?;
    let model = learn(&Sequences::new(&data)?, &Evidence, &SpectralOptions::new(2))?.model;
    println!("P(left, left | listen twice) = {:.3}; exactly 0.3725", model.sequence_probability(&[(0, 0), (0, 0)]));
    Ok(())
}
