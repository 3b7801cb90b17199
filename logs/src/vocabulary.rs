//! The column names that the field uses: D4RL's, Minari's, d3rlpy's, Stable-Baselines3's, RLDS's and those of behavioural data.
//!
//! Names are compared in lower case, without spaces or punctuation. In each list the earlier word
//! wins if a file has two, and every word may be plural.

use crate::options::Role;
use psr_gym_core::text;

const ACTIONS: &[&str] = &["action", "act", "choice", "response", "decision", "arm"];
const REWARDS: &[&str] = &["reward", "rew", "rwd"];
const OBSERVATIONS: &[&str] = &["observation", "obs", "state", "stimulus", "stimuli", "stim", "cue"];
const TERMINATIONS: &[&str] = &["terminated", "terminal", "termination", "isterminal", "isterminated"];
/// These mark an episode's end of either kind.
const ENDS: &[&str] = &["done", "isdone"];
const TRUNCATIONS: &[&str] = &["truncated", "truncation", "trunc", "istruncated", "timeout", "timelimittruncated"];
/// These mark an episode's last row, and are read as a cut.
const LAST_ROWS: &[&str] = &["episodeterminal", "episodeend", "islast"];
const STARTS: &[&str] = &["episodestart", "isfirst"];
const PROPENSITIES: &[&str] = &["propensity", "propensities", "propensityscore", "pscore", "actionprob"];
const COUNTERS: &[&str] = &["step", "timestep", "t", "trial"];
/// These may or may not put rows in order: a `time` can be a reaction time.
const CLOCKS: &[&str] = &["timestamp", "datetime", "date", "time", "frame", "tick", "turn", "round"];
const EPISODES: &[&str] = &["episode", "ep", "eps", "trajectory", "traj", "rollout", "game"];
const SITTINGS: &[&str] = &["session", "sess", "block", "run", "seed", "env", "worker"];
const PEOPLE: &[&str] = &[
    "subject",
    "subj",
    "sub",
    "participant",
    "person",
    "user",
    "player",
    "patient",
    "customer",
    "student",
    "animal",
    "mouse",
    "rat",
    "monkey",
    "pid",
    "sid",
];
/// These may name a person, an episode or just the row.
const IDS: &[&str] = &["id", "uid", "sequence"];
/// What may follow the name of a key or a counter, as in `subject_id` or `trial_number`.
const NUMBERINGS: &[&str] = &["id", "idx", "index", "n", "no", "nr", "nb", "num", "number", "code", "name"];
/// The letters of a table of (s, a, r, s′).
const LETTERS: [(&str, Role); 4] =
    [("a", Role::Action), ("r", Role::Reward), ("o", Role::Observation), ("s", Role::Observation)];

/// What a column's name suggests.
#[derive(Clone, Debug, PartialEq)]
pub struct Meaning {
    pub role: Role,
    /// Among the columns that suggest one role, those of the lowest rank get it.
    pub rank: (Form, usize),
    /// The number of a component such as `obs_3`.
    pub number: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    /// `observation`
    Whole,
    /// `observation_0`
    Numbered,
    /// `observation.position`
    Named,
    /// `s`, which counts only beside `a`.
    Letter,
}

/// The name in lower case, without spaces, punctuation or a unit in parentheses. A prime means "next".
pub fn plain(name: &str) -> String {
    let name = name.split_once(" (").map_or(name, |(name, _unit)| name).trim();
    let next = if name.ends_with(['\'', '′']) { "next" } else { "" };
    text::normalised(name)
        .chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .chain(next.chars())
        .collect()
}

pub fn meaning(name: &str) -> Option<Meaning> {
    // `action=1` and `"action": 1` are a key with its value, and no column's name.
    let before_unit = name.split(" (").next().unwrap_or_default();
    if before_unit.contains(['=', '"', '{'])
        || before_unit.split_once(':').is_some_and(|(_, value)| value.contains(|c: char| c.is_ascii_digit()))
    {
        return None;
    }
    let word = plain(name);
    let whole =
        |role, words: &[&[&str]]| Some(Meaning { role, rank: (Form::Whole, rank(&word, words)?), number: None });
    let counted = |role, words: &[&[&str]]| {
        let stems = NUMBERINGS.iter().filter_map(|numbering| word.strip_suffix(numbering));
        let best = stems.filter(|stem| stem.len() > 1).filter_map(|stem| rank(stem, words)).min();
        whole(role, words).or(best.map(|rank| Meaning { role, rank: (Form::Whole, rank + 1), number: None }))
    };
    let numbered = |role, words: &[&str]| {
        let stem = word.trim_end_matches(|character: char| character.is_ascii_digit());
        let number = Some(word[stem.len()..].parse().ok()?);
        Some(Meaning { role, rank: (Form::Numbered, rank(stem, &[words])?), number })
    };
    let named = || {
        let (stem, _) = name.trim().split_once(['_', '.', '/', ' ', '['])?;
        let rank = rank(&plain(stem), &[OBSERVATIONS]).filter(|_| present_of(name).is_none())?;
        Some(Meaning { role: Role::Observation, rank: (Form::Named, rank), number: None })
    };
    let letter = || {
        let at = LETTERS.iter().position(|letter| letter.0 == word)?;
        Some(Meaning { role: LETTERS[at].1, rank: (Form::Letter, at), number: None })
    };
    whole(Role::Action, &[ACTIONS])
        .or_else(|| whole(Role::Observation, &[OBSERVATIONS]))
        .or_else(|| whole(Role::Reward, &[REWARDS]))
        .or_else(|| whole(Role::Terminated, &[TERMINATIONS, ENDS]))
        .or_else(|| whole(Role::Truncated, &[TRUNCATIONS, LAST_ROWS]))
        .or_else(|| whole(Role::EpisodeStart, &[STARTS]))
        .or_else(|| whole(Role::Propensity, &[PROPENSITIES]))
        .or_else(|| counted(Role::Step, &[COUNTERS, CLOCKS]))
        .or_else(|| counted(Role::Episode, &[EPISODES, SITTINGS, PEOPLE, IDS]))
        .or_else(|| numbered(Role::Observation, OBSERVATIONS))
        .or_else(|| numbered(Role::Action, &ACTIONS[..2]))
        .or_else(named)
        .or_else(letter)
}

/// A word's place in the lists, with room after each word for its plural and its numbered forms.
fn rank(word: &str, lists: &[&[&str]]) -> Option<usize> {
    let place = |word: &str| lists.iter().copied().flatten().position(|known| *known == word);
    let plural = || place(word.strip_suffix('s').filter(|stem| stem.len() > 1)?);
    place(word).map(|place| 4 * place).or_else(|| plural().map(|place| 4 * place + 2))
}

fn is_among(name: &str, words: &[&str]) -> bool {
    rank(&plain(name), &[words]).is_some()
}

/// Whether a flag such as `done` is set at a time limit too.
pub fn marks_either_end(name: &str) -> bool {
    is_among(name, ENDS)
}

/// Whether a flag says that an episode was cut, and not just that it stops.
pub fn marks_a_cut(name: &str) -> bool {
    is_among(name, TRUNCATIONS)
}

/// The role of a column that is for one step of many, such as `choice_3`, `t2_reward` or `action.1`.
pub fn role_at_one_step(name: &str) -> Option<Role> {
    let word = plain(name);
    let stem = word.replace(|character: char| character.is_ascii_digit(), "");
    let without_counter = COUNTERS.iter().flat_map(|counter| [stem.strip_prefix(counter), stem.strip_suffix(counter)]);
    let role = |stem: &str| {
        let mut roles = [(Role::Action, ACTIONS), (Role::Reward, REWARDS)].into_iter();
        roles.find(|(_, words)| rank(stem, &[words]).is_some()).map(|found| found.0)
    };
    without_counter.flatten().chain([stem.as_str()]).find_map(role).filter(|_| stem.len() < word.len())
}

pub fn may_name_rows(name: &str) -> bool {
    IDS.iter().any(|word| plain(name).starts_with(word))
}

/// Whether the name is of something that is shown before an answer.
pub fn is_stimulus(name: &str) -> bool {
    is_among(name, &["stimulus", "stimuli", "stim", "cue"])
}

pub fn is_clock(name: &str) -> bool {
    is_among(name, CLOCKS)
}

/// Whether the name is `observation` in some spelling, or one of its components.
pub fn is_observation(name: &str) -> bool {
    spelt_out(&plain(name)).starts_with(OBSERVATIONS[0])
}

/// What the column holds, the same for all spellings: `obs_0` and `Observations[0]` give `observation0`.
pub fn subject_of(name: &str) -> String {
    spelt_out(&plain(name))
}

/// For a column such as `next_obs`, the [subject](subject_of) of the column whose next value it holds.
pub fn present_of(name: &str) -> Option<String> {
    let word = plain(name);
    let marked = ["next", "new"].into_iter().find_map(|mark| word.strip_prefix(mark).map(str::to_owned));
    let stem = marked.or_else(|| {
        let (before, after) = ["next", "prime", "tp1"].into_iter().find_map(|mark| word.split_once(mark))?;
        Some([before, after].concat())
    })?;
    Some(spelt_out(&stem))
}

fn spelt_out(word: &str) -> String {
    let spellings = ["observations", "observation", "obs"];
    match spellings.into_iter().find_map(|spelling| word.strip_prefix(spelling)) {
        Some(rest) => format!("observation{rest}"),
        None => word.to_owned(),
    }
}
