//! Learning a predictive state in closed form: the few directions of a history that predict the future.
//!
//! This is the paper's SVD of `P_TH`, with features of histories that are linear memories, and tests
//! that are the reward, the return, the end and the next observation, for each action. Histories are
//! whitened in order, the present observation first and the longest lag last. So each entry of the
//! covariance is what one feature adds to all before it, which shows how far back memory must reach.
//!
//! With real actions the tests reach further, and are conditioned on the actions to come. That is subspace
//! identification (Van Overschee and De Moor 1994), and the state of a linear system is then a Kalman filter's.

mod correlations;
mod covariances;

use crate::choices::given_or;
use crate::experience::Experience;
use crate::neural::dense;
use crate::{datasets, limits, tensor};
use correlations::Correlations;
use covariances::{Covariances, RIDGE};
use psr_gym_core::{Episode, Recorder, options};
use psr_gym_planning::network::{ActionCodes, Features, Layout, PredictiveState};
use psr_gym_planning::simd::argmax;
use tch::{Device, Kind, Tensor};

/// A feature that varies less than this is not magnified further, since it is rare rather than small.
const LEAST_SPREAD: f64 = 0.25;
/// Each feature of a lag costs this much squared correlation, for the noise and the work that it brings.
const LAG_COST: f64 = 0.002;
/// A memory has at least the lags that fit in this many features, for what no linear test shows.
const LEAST_LAG_FEATURES: usize = 16;
/// The size of the bank's features beside the state's.
const BANK_GAIN: f64 = 0.05;

options! {
    /// How a predictive state is learned.
    pub struct StateOptions {
        /// The past observations that are remembered one by one, beside sums and fading traces of all. "auto" reaches back to the last that predicts in both halves of the data.
        lags: Option<usize> = None => (0, 1000),
        /// The size of the predictive state. "auto" is the number of directions that predict in both halves of the data. With 0, the network sees the memories alone.
        rank: Option<usize> = None => (0, 1000),
        /// Describe each action by what has followed it in the episode, to a network that all actions share.
        records: bool = true,
        /// Let neighbouring actions share what is learned, where their effects are smooth in their order.
        ordered_actions: bool = true,
    }
}

/// Chooses what to remember, and learns the state.
pub fn learn(
    experience: &Experience,
    features: &Features,
    actions: ActionCodes,
    options: &StateOptions,
    recorder: &mut dyn Recorder,
) -> (Layout, PredictiveState) {
    let mut layout = widest_layout(experience, features, actions, options);
    let present = features.width() as i64;
    let Covariances { means, histories, crossed, test_variances, future_tests } =
        Covariances::estimate(experience, features, &layout);

    // Standardise, and whiten in order: `root · rootᵀ` is the covariance of histories.
    let gains = histories.diagonal(0, 0, 1).clamp_min(LEAST_SPREAD.powi(2)).rsqrt();
    let covariance = &histories * gains.outer(&gains);
    let root = (&covariance + tensor::identity(gains.size()[0], &gains) * RIDGE).linalg_cholesky(false);
    let halves = crossed.map(|half| root.linalg_solve_triangular(&(half * gains.unsqueeze(1)), false, true, false));
    let correlations = Correlations::new(&halves, &test_variances, present);

    // Forget the lags that add too little.
    let adds: Vec<f64> = tensor::values(&correlations.confirmed.square().sum_dim_intlist(1, false, None));
    let needed = worthwhile_lags(&adds, &layout).max(LEAST_LAG_FEATURES / layout.width).min(layout.lags);
    layout.lags =
        given_or(options.lags, "lags", (needed, "earlier observations add too little to the prediction"), recorder);
    let width = present + layout.bank_width() as i64;

    // The state is the top left singular vectors of what remains.
    let directions = match future_tests {
        0 => correlations.sparse_directions(width),
        _ => correlations.dense_directions(width, future_tests),
    };
    let found = directions.count().clamp(1, limits::CHOSEN_RANK);
    let rank =
        given_or(options.rank, "rank", (found, "so many directions predict in both halves of the data"), recorder)
            as i64;
    let root = root.narrow(0, 0, width).narrow(1, 0, width);
    let mut projection = root.tr().linalg_solve_triangular(&directions.scaled(rank), true, true, false);

    // The network sees the bank too, but faintly, so that gradients refine the state rather than replace it.
    let gains = gains.narrow(0, 0, width);
    let [mut of_gains, mut of_projection] = [&gains, &projection].map(|all| all.narrow(0, present, width - present));
    of_gains *= BANK_GAIN;
    of_projection /= BANK_GAIN;
    projection = projection.contiguous();
    let state = PredictiveState {
        means: tensor::values(&means.narrow(0, 0, width)),
        gains: tensor::values(&gains),
        projection: (rank > 0).then(|| dense(&projection, &Tensor::zeros([rank], (Kind::Float, Device::Cpu)))),
    };
    (layout, state)
}

/// The number of lags that most exceeds its cost in what it `adds`, which is given for each feature of a history.
fn worthwhile_lags(adds: &[f64], layout: &Layout) -> usize {
    let of_lags = adds[adds.len() - layout.lags * layout.width..].chunks_exact(layout.width);
    let surpluses = of_lags.scan(0.0, |surplus, adds| {
        *surplus += adds.iter().map(|added| added - LAG_COST).sum::<f64>();
        Some(*surplus)
    });
    argmax([0.0].into_iter().chain(surpluses))
}

/// The longest memory that the limits and the episodes allow.
fn widest_layout(experience: &Experience, features: &Features, actions: ActionCodes, options: &StateOptions) -> Layout {
    let (width, (longest, is_cut)) = (features.remembered().len(), longest_episode(experience));
    let span = if is_cut { longest.min(limits::SPAN) } else { limits::SPAN };
    let affordable = (limits::BANK_LAG_FEATURES / width).min(limits::LAGS).min(longest.saturating_sub(1));
    Layout { width, actions, lags: options.lags.unwrap_or(affordable), span, has_records: options.records }
}

/// The length of the longest episode, and whether that is a limit at which episodes are cut.
fn longest_episode(experience: &Experience) -> (usize, bool) {
    let episodes = || experience.datasets().flat_map(|data| data.episodes());
    let longest = datasets::longest_episode(episodes());
    let is_cut = |episode: &Episode| {
        episode.transitions_from(longest.saturating_sub(1)).next().is_some_and(|last| !last.terminated)
    };
    (longest, episodes().filter(is_cut).count() > 1)
}
