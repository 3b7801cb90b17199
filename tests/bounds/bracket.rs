//! Bounds on the optimum of a small model by the plainest methods, sharing no code with the planners.

use psr_gym::TabularModel;

const BELIEFS: usize = 24;
const BELIEF_SWEEPS: usize = 120;
const STATE_SWEEPS: usize = 3000;

type Belief = Vec<f64>;

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::MIN, f64::max)
}

pub fn start(model: &TabularModel) -> Belief {
    let mut belief = vec![0.0; model.states().len()];
    model.start().iter().for_each(|&(state, chance)| belief[state] = chance);
    belief
}

/// For each observation, the chance of seeing it and being in each state.
fn successors(model: &TabularModel, belief: &[f64], action: usize) -> Vec<Belief> {
    let mut masses = vec![vec![0.0; belief.len()]; model.problem().observations.size()];
    for (state, mass) in belief.iter().enumerate() {
        for &(next, moved) in model.transitions(action, state) {
            model
                .observations(action, next)
                .iter()
                .for_each(|&(seen, shown)| masses[seen][next] += mass * moved * shown);
        }
    }
    masses
}

/// The best action's value, where `future` gives the value of masses that need not sum to 1.
fn look_ahead(model: &TabularModel, belief: &[f64], future: impl Fn(&[f64]) -> f64) -> f64 {
    greatest((0..model.problem().actions.len()).map(|action| {
        let later: f64 = successors(model, belief, action).iter().map(|masses| future(masses)).sum();
        dot(belief, model.expected_rewards(action)) + model.problem().discount * later
    }))
}

/// The optimum over so many steps, by trying everything.
pub fn expectimax(model: &TabularModel, belief: &[f64], steps: usize) -> f64 {
    if steps == 0 { 0.0 } else { look_ahead(model, belief, |masses| expectimax(model, masses, steps - 1)) }
}

/// A lower and an upper bound on the optimum for ever.
pub fn bracket(model: &TabularModel) -> (f64, f64) {
    let mut beliefs = vec![start(model)];
    for parent in 0..BELIEFS {
        let Some(parent) = beliefs.get(parent).cloned() else { break };
        for masses in (0..model.problem().actions.len()).flat_map(|action| successors(model, &parent, action)) {
            let total: f64 = masses.iter().sum();
            let belief: Belief = masses.iter().map(|mass| mass / total).collect();
            let is_like = |known: &Belief| known.iter().zip(&belief).all(|(a, b)| (a - b).abs() < 0.01);
            if total > 1e-200 && beliefs.len() < BELIEFS && !beliefs.iter().any(is_like) {
                beliefs.push(belief);
            }
        }
    }
    (point_based(model, &beliefs), sawtooth(model, &beliefs))
}

/// `r + γ Σ T O α_o`
fn backup(model: &TabularModel, action: usize, following: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let arriving =
        |next| model.observations(action, next).iter().map(|&(seen, p)| p * following(seen, next)).sum::<f64>();
    let later = |state| model.transitions(action, state).iter().map(|&(next, p)| p * arriving(next)).sum::<f64>();
    let rewards = model.expected_rewards(action).iter().enumerate();
    rewards.map(|(state, reward)| reward + model.problem().discount * later(state)).collect()
}

/// Value iteration with the state visible, among `actions`, from the side of the value on which `extreme` starts it.
fn visible_values(model: &TabularModel, actions: &[usize], extreme: fn(f64, f64) -> f64) -> Vec<f64> {
    let rewards = actions.iter().flat_map(|&action| model.expected_rewards(action)).copied();
    let mut values = vec![rewards.reduce(extreme).unwrap() / (1.0 - model.problem().discount); model.states().len()];
    for _ in 0..STATE_SWEEPS {
        let each: Vec<_> = actions.iter().map(|&action| backup(model, action, |_, next| values[next])).collect();
        values = (0..values.len()).map(|state| greatest(each.iter().map(|own| own[state]))).collect();
    }
    values
}

/// Every vector is the value of a real plan.
fn point_based(model: &TabularModel, beliefs: &[Belief]) -> f64 {
    let actions = 0..model.problem().actions.len();
    let best = |vectors: &[Vec<f64>], masses: &[f64]| {
        vectors.iter().max_by(|a, b| dot(a, masses).total_cmp(&dot(b, masses))).unwrap().clone()
    };
    let mut vectors: Vec<_> = actions.clone().map(|action| visible_values(model, &[action], f64::min)).collect();
    for _ in 0..BELIEF_SWEEPS {
        let improved = |belief: &Belief| {
            let plan = |action| {
                let following: Vec<_> =
                    successors(model, belief, action).iter().map(|next| best(&vectors, next)).collect();
                backup(model, action, |seen, next| following[seen][next])
            };
            best(&actions.clone().map(plan).chain([best(&vectors, belief)]).collect::<Vec<_>>(), belief)
        };
        vectors = beliefs.iter().map(improved).collect();
    }
    dot(&vectors[0], &beliefs[0])
}

/// The optimum is convex, so it is below the corners, and below any line from one of `beliefs` to them.
fn sawtooth(model: &TabularModel, beliefs: &[Belief]) -> f64 {
    let corners = visible_values(model, &Vec::from_iter(0..model.problem().actions.len()), f64::max);
    let mut uppers: Vec<f64> = beliefs.iter().map(|belief| dot(belief, &corners)).collect();
    for at in (0..BELIEF_SWEEPS).flat_map(|_| (0..beliefs.len()).rev()) {
        let bound = |masses: &[f64]| {
            let through = |(belief, upper): (&Belief, &f64)| {
                let ratios = masses.iter().zip(belief).filter(|pair| *pair.1 > 0.0).map(|(mass, own)| mass / own);
                let weight = ratios.fold(1.0, f64::min);
                let rest: Belief = masses.iter().zip(belief).map(|(mass, own)| mass - weight * own).collect();
                weight * upper + dot(&rest, &corners)
            };
            beliefs.iter().zip(&uppers).map(through).fold(dot(masses, &corners), f64::min)
        };
        uppers[at] = look_ahead(model, &beliefs[at], bound);
    }
    uppers[0]
}
