//! What the published form is worth to a rover that knows the rocks: the best tour of the good ones, and then the exit.

use super::state::{Cell, DISCOUNT, REWARD, State};

/// Tours are found for every subset of so many rocks (Held and Karp 1962). Further rocks make further groups, whose
/// gains are added, which can only overrate them.
const GROUP: usize = 16;

pub struct Tours {
    /// The value of heading east from each cell.
    leaving: Vec<f32>,
    groups: Vec<Group>,
}

struct Group {
    /// For each cell, the discount after the way to each rock.
    discounts: Vec<[f32; GROUP]>,
    /// For each set of good rocks, the value of standing on each of those, and 0 for the others.
    values: Vec<[f32; GROUP]>,
}

impl Tours {
    pub fn new(size: usize, places: &[Cell]) -> Self {
        let leaving: Vec<f32> =
            (0..size * size).map(|cell| (REWARD * DISCOUNT.powi((size - 1 - cell / size) as i32)) as f32).collect();
        Self { groups: places.chunks(GROUP).map(|places| Group::new(size, places, &leaving)).collect(), leaving }
    }

    #[inline]
    pub fn leaving(&self, cell: usize) -> f64 {
        self.leaving[cell].into()
    }

    #[inline]
    pub fn best(&self, State { cell, mut good }: State) -> f64 {
        let leaving = self.leaving[cell];
        let mut value = leaving;
        for group in &self.groups {
            value += (group.best(cell, good as usize % (1 << GROUP)) - leaving).max(0.0);
            good >>= GROUP;
        }
        value.into()
    }
}

impl Group {
    fn new(size: usize, places: &[Cell], leaving: &[f32]) -> Self {
        let discounts_from = |cell: usize| {
            let distance = |&(x, y): &Cell| x.abs_diff(cell / size) + y.abs_diff(cell % size);
            std::array::from_fn(|rock| {
                places.get(rock).map_or(0.0, |place| DISCOUNT.powi(distance(place) as i32) as f32)
            })
        };
        let mut group = Self { discounts: (0..size * size).map(discounts_from).collect(), values: Vec::new() };
        for good in 0..1usize << places.len() {
            let standing_on = |rock: usize| {
                let cell = places[rock].0 * size + places[rock].1;
                REWARD as f32 + DISCOUNT as f32 * group.best(cell, good & !(1 << rock)).max(leaving[cell])
            };
            let values = std::array::from_fn(|rock| if good >> rock & 1 == 1 { standing_on(rock) } else { 0.0 });
            group.values.push(values);
        }
        group
    }

    /// The value of the best tour that begins with a rock. The bits of numbers that are not negative are in their order.
    #[inline]
    fn best(&self, cell: usize, good: usize) -> f32 {
        let values = self.discounts[cell].iter().zip(&self.values[good]).map(|(discount, value)| discount * value);
        f32::from_bits(values.map(|value| value.to_bits() as i32).fold(0, i32::max) as u32)
    }
}
