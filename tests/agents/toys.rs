//! Small environments whose best return is plain to see.

use psr_gym::*;

/// An environment that is a function from its memory and an action to a step.
#[derive(Clone)]
pub struct Toy {
    spec: Spec,
    step: fn(&mut Vec<usize>, usize, &mut Rng) -> Step,
    memory: Vec<usize>,
    allowed: Option<Vec<bool>>,
}

impl Toy {
    fn new(
        actions: usize,
        observations: Space,
        steps: usize,
        step: fn(&mut Vec<usize>, usize, &mut Rng) -> Step,
    ) -> Self {
        let mut spec = Spec::new(Problem::new(0..actions, observations, 0.95));
        (spec.max_steps, spec.train_episode_steps) = (steps, steps);
        Self { spec, step, memory: Vec::new(), allowed: None }
    }

    /// The mean total reward of an episode.
    pub fn total(&mut self, policy: &mut dyn Policy) -> f64 {
        evaluate(self, policy, 100, Seed::new(7)).unwrap().total_reward.unwrap()
    }
}

impl Environment for Toy {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        self.memory.clear();
        Ok(None)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        assert!(self.allowed.as_ref().is_none_or(|allowed| allowed[action]), "a forbidden action was taken");
        Ok((self.step)(&mut self.memory, action, rng))
    }

    fn allowed_actions(&self) -> Option<&[bool]> {
        self.allowed.as_deref()
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }
}

/// Shows one of three cards at each step, and pays 1 for naming the card of `LAG` steps before the last.
/// An episode has 20 chances, so random actions earn 6.7.
pub fn recall<const LAG: usize>() -> Toy {
    Toy::new(3, Space::named(0..3), LAG + 21, |cards, action, rng| {
        let is_right = cards.iter().rev().nth(LAG) == Some(&action);
        cards.push(rng.below(3));
        Step::new(Observation::Discrete(cards[cards.len() - 1]), is_right.into())
    })
}

/// Each of 10 steps pays its action's number, and the best of the four actions is not allowed.
pub fn forbidden_best() -> Toy {
    let pay = |_: &mut Vec<usize>, action, rng: &mut Rng| Step::new(Observation::Discrete(rng.below(2)), action as f64);
    Toy { allowed: Some(vec![true, true, true, false]), ..Toy::new(4, Space::named(0..2), 10, pay) }
}

/// A lock of 12 wheels, in which a wrong one of three actions undoes all. Opening it pays 1 and ends the episode.
/// Random actions open it about once in 800,000 steps.
pub fn lock() -> Toy {
    lock_with(3)
}

/// The same with more `actions`, each of which only costs 1.
pub fn lock_with(actions: usize) -> Toy {
    const CODE: [usize; 12] = [2, 0, 0, 1, 2, 1, 1, 0, 2, 2, 0, 1];
    Toy::new(actions, Space::named(0..=CODE.len()), 30, |turned, action, _| {
        if action > 2 {
            return Step::new(Observation::Discrete(turned.len()), -1.0);
        }
        if action == CODE[turned.len()] {
            turned.push(action)
        } else {
            turned.clear()
        }
        let is_open = turned.len() == CODE.len();
        Step::new(Observation::Discrete(turned.len()), is_open.into()).terminated(is_open)
    })
}

/// Shows a noisy point at each of 20 steps, and pays 1 for saying whether it lies to the right of the one before.
pub fn drift() -> Toy {
    Toy::new(2, Space::Real(vec![2]), 22, |places, action, rng| {
        let is_right = matches!(places[..], [.., before, last] if usize::from(last > before) == action);
        places.push(rng.below(1000));
        let point = vec![places[places.len() - 1] as f32, rng.normal() as f32];
        Step::new(Observation::Real(point), is_right.into())
    })
}

/// Pays 1 for an action that differs from both of the last two, and shows nothing.
pub fn restless() -> Toy {
    Toy::new(3, Space::named(["blank"]), 20, |actions, action, _| {
        let is_new = !actions.iter().rev().take(2).any(|&earlier| earlier == action);
        actions.push(action);
        Step::new(Observation::Discrete(0), is_new.into())
    })
}

thread_local! {
    /// The tickets that have been bought in a [`lottery`].
    pub static TICKETS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// The second action buys a ticket for 1, and one ticket in 2,000 wins 10.
pub fn lottery() -> Toy {
    Toy::new(2, Space::named(0..2), 20, |_, action, rng| {
        TICKETS.set(TICKETS.get() + action);
        let prize = if rng.chance(1.0 / 2000.0) { 10.0 } else { 0.0 };
        Step::new(Observation::Discrete(rng.below(2)), action as f64 * (prize - 1.0))
    })
}

thread_local! {
    /// The steps that have been taken in a [`fluke`] or a [`devalued`] game.
    pub static AGE: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// The second action buys a ticket for 1, and no ticket wins. Only the hundredth step of all pays 10, whatever is done.
pub fn fluke() -> Toy {
    Toy::new(2, Space::named(0..2), 20, |_, action, rng| {
        TICKETS.set(TICKETS.get() + action);
        let reward = if AGE.replace(AGE.get() + 1) == 100 { 10.0 } else { -(action as f64) };
        Step::new(Observation::Discrete(rng.below(2)), reward)
    })
}

/// Like [`recall`] with four cards and a lag of 3, but after `STEPS` steps in all it pays only half.
pub fn devalued<const STEPS: usize>() -> Toy {
    Toy::new(4, Space::named(0..4), 50, |cards, action, rng| {
        let prize = if AGE.replace(AGE.get() + 1) < STEPS { 1.0 } else { 0.5 };
        let is_right = cards.iter().rev().nth(3) == Some(&action);
        cards.push(rng.below(4));
        Step::new(Observation::Discrete(cards[cards.len() - 1]), prize * f64::from(is_right))
    })
}

/// Shows a point that wanders along a line from −1 to 1. The first action pays minus its place, and the second its place.
/// After five steps, the episode `ENDS` or is cut.
pub fn sides<const ENDS: bool>() -> Toy {
    Toy::new(2, Space::Real(vec![1]), 5, |places, action, rng| {
        let point = |place: usize| place as f64 / 500.0 - 1.0;
        let reward = places.last().map_or(0.0, |&place| [-1.0, 1.0][action] * point(place));
        let next = match places.last() {
            Some(place) => (place + rng.below(41)).saturating_sub(20).min(1000),
            None => rng.below(1001),
        };
        places.push(next);
        Step::new(Observation::Real(vec![point(next) as f32]), reward).terminated(ENDS && places.len() == 5)
    })
}
