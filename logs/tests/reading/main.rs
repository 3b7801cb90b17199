//! Logs as people save them. Each test writes one experience, and knows what it was.

mod actions;
mod doubts;
mod mutations;
mod shapes;
mod values;

use psr_gym_core::{Dataset, ObservationRef, Problem, Result, Seed, Space};
use psr_gym_logs::{ReadOptions, Reading};

const EPISODE_STEPS: usize = 6;

/// One step of a game in which a lamp shows 0 or 1, and pressing the same button pays 1.
#[derive(Clone, Copy)]
struct Trial {
    episode: usize,
    step: usize,
    lamp: usize,
    button: usize,
    reward: usize,
    next_lamp: usize,
    is_last: bool,
}

fn trials(episodes: usize) -> Vec<Trial> {
    let mut rng = Seed::new(0).rng();
    let mut all = Vec::new();
    for episode in 0..episodes {
        let mut lamp = rng.below(2);
        for step in 0..EPISODE_STEPS {
            let button = rng.below(2);
            let next_lamp = rng.below(2);
            let reward = usize::from(button == lamp);
            all.push(Trial { episode, step, lamp, button, reward, next_lamp, is_last: step + 1 == EPISODE_STEPS });
            lamp = next_lamp;
        }
    }
    all
}

/// The dataset that the trials are, built without the reader.
fn truth(trials: &[Trial], sees_reset: bool, terminates: bool) -> Dataset {
    let mut data = Dataset::new(Problem::new(0..2, Space::named(0..2), 0.95)).unwrap();
    for t in trials {
        if t.step == 0 {
            data.begin_episode(sees_reset.then_some(ObservationRef::Discrete(t.lamp))).unwrap();
        }
        data.push(t.button, ObservationRef::Discrete(t.next_lamp), t.reward as f64, terminates && t.is_last).unwrap();
    }
    data
}

fn lines<T>(rows: impl IntoIterator<Item = T>, line: impl FnMut(T) -> String) -> String {
    rows.into_iter().map(line).map(|line| line + "\n").collect()
}

fn csv(header: &str, trials: &[Trial], mut row: impl FnMut(Trial) -> String) -> String {
    format!("{header}\n{}", lines(trials, |&trial| row(trial)))
}

fn plain_csv(trials: &[Trial]) -> String {
    csv("episode,action,observation,reward", trials, |t| {
        format!("{},{},{},{}", t.episode, t.button, t.next_lamp, t.reward)
    })
}

fn try_read(name: &str, content: impl AsRef<[u8]>, set: impl FnOnce(&mut ReadOptions)) -> Result<(Dataset, Reading)> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, content).unwrap();
    let mut options = ReadOptions::default();
    set(&mut options);
    psr_gym_logs::read_with(&path, &options)
}

/// The log, which must give no warning.
#[track_caller]
fn quietly(text: &str, set: impl FnOnce(&mut ReadOptions)) -> Dataset {
    let (data, reading) = try_read("log.csv", text, set).unwrap();
    assert!(reading.warnings.is_empty(), "{:?}", reading.warnings);
    data
}

/// The log, which must give a warning with these words.
#[track_caller]
fn with_warning(text: &str, words: &str) -> Dataset {
    let (data, reading) = try_read("log.csv", text, |_| ()).unwrap();
    assert!(reading.warnings.iter().any(|warning| warning.contains(words)), "{:?}", reading.warnings);
    data
}

#[track_caller]
fn assert_refused(name: &str, content: impl AsRef<[u8]>, words: &str) {
    let error = try_read(name, content, |_| ()).map(|(_, reading)| reading).unwrap_err();
    assert!(error.is_bad_input() && error.to_string().contains(words), "{error}");
}

/// The real values of each step's observation.
fn reals(data: &Dataset) -> Vec<Vec<f32>> {
    let steps = data.episodes().flat_map(|episode| episode.transitions());
    steps
        .map(|step| if let ObservationRef::Real(values) = step.observation { values.to_vec() } else { vec![] })
        .collect()
}
