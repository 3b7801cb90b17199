//! Learning a predictive state in closed form: the few directions of a history that predict the future.
//!
//! This is the paper's SVD of `P_TH`, with features of histories that are linear memories, and tests
//! that are the reward, the return, the end and the next observation, for each action. Histories are
//! whitened in order, the present observation first and the longest lag last. So each entry of the
//! covariance is what one feature adds to all before it, which shows how far back memory must reach.

use super::replay::{self, Histories, batches};
use crate::choices::given_or;
use crate::experience::Experience;
use crate::neural::dense;
use crate::{datasets, limits, tensor};
use psr_gym_core::{Episode, Recorder, options};
use psr_gym_planning::network::{ActionCodes, Features, Layout, PredictiveState};
use psr_gym_planning::simd::argmax;
use tch::{Device, Kind, Tensor};

/// The return among the tests has this discount.
const TEST_DISCOUNT: f32 = 0.8;
/// The next observation is a test for each action only if that makes at most this many.
const MOST_OBSERVATION_TESTS: usize = 128;
/// A feature that varies less than this is not magnified further, since it is rare rather than small.
const LEAST_SPREAD: f64 = 0.25;
/// Added to each variance before whitening.
const RIDGE: f64 = 1e-5;
/// A correlation counts if it is this large, and this many standard errors in each half of the data.
const LEAST_CORRELATION: f64 = 0.03;
const LEAST_ERRORS: f64 = 3.0;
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

/// The means and covariances of histories and tests, in two halves of the data.
struct Covariances {
    /// `[features]`
    means: Tensor,
    /// `[features, features]`
    histories: Tensor,
    /// For each half, `[features, tests]`
    crossed: [Tensor; 2],
    /// `[tests]`
    test_variances: Tensor,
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
    let (present, Covariances { means, histories, crossed, test_variances }) =
        (features.width() as i64, Covariances::estimate(experience, features, &layout));

    // Standardise, and whiten in order: `root · rootᵀ` is the covariance of histories.
    let gains = histories.diagonal(0, 0, 1).clamp_min(LEAST_SPREAD.powi(2)).rsqrt();
    let covariance = &histories * gains.outer(&gains);
    let root = (&covariance + tensor::identity(gains.size()[0], &gains) * RIDGE).linalg_cholesky(false);
    let halves = crossed.map(|half| root.linalg_solve_triangular(&(half * gains.unsqueeze(1)), false, true, false));
    let correlations = confirmed_correlations(&halves, &test_variances, present);

    // Forget the lags that add too little.
    let adds: Vec<f64> = tensor::values(&correlations.square().sum_dim_intlist(1, false, None));
    let needed = worthwhile_lags(&adds, &layout).max(LEAST_LAG_FEATURES / layout.width).min(layout.lags);
    layout.lags =
        given_or(options.lags, "lags", (needed, "earlier observations add too little to the prediction"), recorder);
    let width = present + layout.bank_width() as i64;

    // The state is the top left singular vectors of what remains.
    let (directions, strengths, _) = correlations.narrow(0, 0, width).svd(true, true);
    let found = tensor::values::<f64>(&strengths).iter().filter(|&&strength| strength > LEAST_CORRELATION).count();
    let automatic = (found.clamp(1, limits::CHOSEN_RANK), "so many directions predict in both halves of the data");
    let rank = given_or(options.rank, "rank", automatic, recorder) as i64;
    // Each is as loud as it is strong, or the network would fit noise with the weak ones.
    let directions = directions * &strengths / strengths.max().clamp_min(LEAST_CORRELATION);
    let directions = directions.constant_pad_nd([0, rank - directions.size()[1]]);
    let root = root.narrow(0, 0, width).narrow(1, 0, width);
    let mut projection = root.tr().linalg_solve_triangular(&directions, true, true, false);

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

/// What each whitened feature of the bank adds to the prediction of each test, as a correlation with what the
/// present observation leaves unexplained. It is 0 unless both halves of the data show it: `[features, tests]`
fn confirmed_correlations([first, second]: &[Tensor; 2], test_variances: &Tensor, present: i64) -> Tensor {
    let pooled = (first + second) / 2.0;
    let explained = pooled.narrow(0, 0, present).square().sum_dim_intlist(0, false, None);
    let unexplained = (test_variances - explained).maximum(&(test_variances * RIDGE)).clamp_min(1e-30).sqrt();
    let standard_errors = ((first - second).square().mean_dim(0, false, None) / 2.0).sqrt();

    let least_of_halves = (first * pooled.sign()).minimum(&(second * pooled.sign()));
    let correlations = pooled / unexplained;
    let is_confirmed = least_of_halves.gt_tensor(&(standard_errors * LEAST_ERRORS));
    let confirmed = &correlations * is_confirmed.logical_and(&correlations.abs().gt(LEAST_CORRELATION));
    drop(confirmed.narrow(0, 0, present).zero_());
    confirmed
}

impl Covariances {
    fn estimate(experience: &Experience, features: &Features, layout: &Layout) -> Self {
        let width = features.width() + layout.bank_width();
        let pieces =
            replay::spread(experience.datasets(), (limits::STATE_WORK / width.pow(2)).min(limits::STATE_STEPS));
        let (mut histories, mut outcomes, mut codes, mut sides) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for batch in batches(&pieces) {
            let Histories { moments, rows, .. } = Histories::of(batch, features, layout);
            let mut later_return = 0.0;
            for (at, moment) in moments.iter().enumerate().rev() {
                let Some(step) = moment.step else {
                    later_return = 0.0;
                    continue;
                };
                later_return = step.reward as f32 + TEST_DISCOUNT * later_return;
                histories.extend_from_slice(&rows[at * width..][..width]);
                outcomes.extend([step.reward as f32, later_return, f32::from(step.terminated)]);
                outcomes.extend_from_slice(&rows[(at + 1) * width..][features.remembered()]);
                layout.actions.append(Some(step.action), &mut codes);
                layout.actions.append_levels(Some(step.action), &mut codes);
                sides.push((moment.stretch % 2) as f64);
            }
        }

        let doubles =
            |values: Vec<f32>| tensor::matrix(&values, values.len() / sides.len(), Device::Cpu).to_kind(Kind::Double);
        let (mut histories, tests) = (doubles(histories), tests(&doubles(outcomes), &doubles(codes)));
        let (means, count) = (histories.mean_dim(0, false, None), sides.len() as f64);
        histories -= &means;
        let in_second = Tensor::from_slice(&sides).unsqueeze(1);
        let crossed = [in_second.ones_like() - &in_second, in_second]
            .map(|in_half| histories.tr().matmul(&(&tests * &in_half)) / in_half.sum(None).clamp_min(1.0));
        let test_variances = tests.square().mean_dim(0, false, None);
        Self { means, histories: histories.tr().matmul(&histories) / count, crossed, test_variances }
    }
}

/// Each outcome, and its product with each feature of the action, all centred: `[steps, tests]`
fn tests(outcomes: &Tensor, codes: &Tensor) -> Tensor {
    const REWARD_AND_RETURN: i64 = 2;
    let centred = |rows: &Tensor| rows - rows.mean_dim(0, true, None);
    let (outcomes, codes) = (centred(outcomes), centred(codes));
    let all_fit = (outcomes.size()[1] * codes.size()[1]) as usize <= MOST_OBSERVATION_TESTS;
    let for_each_action = outcomes.narrow(1, 0, if all_fit { outcomes.size()[1] } else { REWARD_AND_RETURN });
    let products = (for_each_action.unsqueeze(2) * codes.unsqueeze(1)).flatten(1, 2);
    Tensor::cat(&[outcomes, centred(&products)], 1)
}
