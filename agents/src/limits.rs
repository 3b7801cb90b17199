//! The limits on time and memory. Each says what an agent may spend, and none what a problem is like.
//!
//! Work is counted from sizes, never from a clock, so that every machine makes the same choices.

// Encoding

/// At most this many discrete observations are compared for merging. Rarer ones share a symbol.
pub const COMPARED_SYMBOLS: usize = 2_000;
/// If they do not merge, a model keeps this many apart.
pub const SYMBOLS: usize = 500;
/// A search for classes that finds more than this many is given up.
pub const CLASSES: usize = 64;
/// Kernels on observations, unless their number is given.
pub const OBSERVATION_KERNELS: usize = 400;
/// The observations that kernels are placed among, and the values in all of them.
pub const KERNEL_SAMPLE: usize = 20_000;
pub const KERNEL_SAMPLE_VALUES: usize = 200_000_000;

// Selecting

/// The work of comparing feature sets, for each step of the data. A unit is about a nanosecond.
pub const SPECTRAL_WORK_PER_STEP: f64 = 10_000.0;
/// Less data gets the work of this many steps.
pub const LEAST_BUDGETED_STEPS: usize = 100_000;
/// Candidates are fitted to this many steps. The winner learns from all.
pub const FIT_STEPS: usize = 400_000;
/// The held-out steps on which a TPSR is screened, and then judged, and on which an HMM is judged.
pub const SCREEN_STEPS: usize = 2_500;
pub const JUDGE_STEPS: usize = 30_000;
pub const EM_JUDGE_STEPS: usize = 100_000;
/// The held-out steps on which a finished plan is checked.
pub const CHECK_STEPS: usize = 10_000;
/// The steps for which it is simulated beside a plan without memory: at first, and to make sure before a warning.
pub const COMPARED_STEPS: [usize; 2] = [8_000, 150_000];
/// The steps for which each rival plan is simulated, in all models together.
pub const SIMULATED_STEPS: usize = 30_000;

// Spectral learning

/// Features of histories and tests together, whose covariance is held in memory.
pub const FEATURES: usize = 8_000;
/// The features of single steps at all lags, on each side. The last lag may pass it.
pub const LAG_FEATURES: usize = 600;
/// The steps in which the commonest substrings are counted.
pub const SUBSTRING_STEPS: usize = 60_000;
/// Windows × kernels. Windows beyond it are thinned out.
pub const KERNEL_ENTRIES: usize = 40_000_000;
/// A chosen rank, and the numbers in all its operators.
pub const CHOSEN_RANK: usize = 64;
pub const CHOSEN_OPERATOR_ENTRIES: usize = 3_600_000;
/// The same numbers at a rank that the user gives.
pub const OPERATOR_ENTRIES: usize = 64_000_000;
/// The filtered states that rewards are regressed on.
pub const REWARD_STEPS: usize = 1_000_000;

// EM

/// The states of any HMM, and of one in which every state may follow every other.
pub const STATES: usize = 512;
pub const DENSE_STATES: usize = 224;
/// The states of an edge-emitting HMM, which has such transitions for each symbol.
pub const EDGE_STATES: usize = 96;
/// The times that its states are merged and split anew.
pub const RESPLITS: usize = 10;
/// Much data affords more small batches, up to this many times the usual number.
pub const UPDATE_FACTOR: usize = 3;
/// Up to this many steps, `tpsr-em` can afford random starts beside the spectral one.
pub const EXTRA_START_STEPS: usize = 20_000;
/// The TPSR's states that are clustered to start EM.
pub const CLUSTERED_STEPS: usize = 80_000;
/// Steps × pairs of states, in one pass that finds which states to merge.
pub const MERGING_WORK: usize = 1_500_000_000;
/// The steps in all the final iterations of a small model.
pub const FINAL_STEPS: usize = 10_000_000;
/// Steps × states × actions in one batch of tensors.
pub const BATCH_ENTRIES: usize = 8_000_000;

// Networks

/// The observations that features are fitted to, and the values in all of them.
pub const FEATURE_SAMPLE: usize = 10_000;
pub const PCA_VALUES: usize = 20_000_000;
/// The values of one part of a discrete observation that have a feature each.
pub const PART_SYMBOLS: usize = 1_000;
/// The features of the present observation that a network takes in. Of more, it takes this many principal components.
pub const PRESENT_FEATURES: usize = 1_024;
pub const PRESENT_COMPONENTS: usize = 96;
/// The steps that a predictive state remembers, the lags among them, and the features of all lags.
pub const SPAN: usize = 1_000;
pub const LAGS: usize = 128;
pub const BANK_LAG_FEATURES: usize = 512;
/// The steps that a predictive state is fitted to, and steps × pairs of features.
pub const STATE_STEPS: usize = 40_000;
pub const STATE_WORK: usize = 12_000_000_000;
/// The features of a state and an action that a regulator is fitted to.
pub const REGULATED_FEATURES: usize = 160;
/// The steps that are replayed in a whole training, unless the data would then be seen fewer than 6 times or more than 16.
pub const REPLAYED_STEPS: usize = 1_600_000;
/// The examples that forecasts are learned from, the values in all of them, and the multiplications in learning.
pub const EXAMPLES: usize = 120_000;
pub const EXAMPLE_VALUES: usize = 20_000_000;
pub const SUPERVISED_WORK: usize = 15_000_000_000;
/// The values in all the examples that a tree is grown on.
pub const TREE_VALUES: usize = 2_000_000;
/// The values of observations that are copied from several datasets into one.
pub const COPIED_VALUES: usize = 100_000_000;
/// The episodes whose first observations stand for those of all.
pub const RESETS: usize = 500;

// Assessing

/// The steps of a log that policies are judged on, and that the judge's predictive state is fitted to.
pub const ASSESSED_STEPS: usize = 400_000;
pub const JUDGE_STATE_STEPS: usize = 10_000;
/// The steps in one resample of them.
pub const RESAMPLED_STEPS: usize = 15_000;
/// A policy is simulated for as many steps as it is judged on, within these limits.
pub const ASSESSING_STEPS: [usize; 2] = [4_000, 20_000];
