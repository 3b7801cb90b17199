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

    pub fn allowing_all(self) -> Self {
        Self { allowed: None, ..self }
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
    /// The steps that have been taken in a [`fluke`].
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

/// One of two arms, drawn for each episode of 20 steps, pays 1. Nothing is shown.
pub fn hidden_arm() -> Toy {
    Toy::new(2, Space::named(["blank"]), 20, |arm, action, rng| {
        if arm.is_empty() {
            arm.push(rng.below(2));
        }
        Step::new(Observation::Discrete(0), (action == arm[0]).into())
    })
}

/// Twelve doses, of which the eighth is best and the noisy reward falls away on both sides. The actions list them in steps of `STRIDE`.
pub fn doses<const STRIDE: usize>() -> Toy {
    Toy::new(12, Space::named(0..2), 10, |_, action, rng| {
        let miss = (action * STRIDE % 12).abs_diff(7) as f64;
        Step::new(Observation::Discrete(rng.below(2)), rng.normal() - miss)
    })
}
