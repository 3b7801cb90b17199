//! Feeds libFuzzer's inputs to the reader that `FORMAT` names, and uses whatever it accepts. See `run.sh`.

#![no_main]

use psr_gym::envs::{pomdp, pomdpx};
use psr_gym::{ModelPolicy, ObservationRef, Policy, Seed, Space, data};
use std::sync::LazyLock;

static FORMAT: LazyLock<String> = LazyLock::new(|| std::env::var("FORMAT").expect("run.sh sets FORMAT"));

libfuzzer_sys::fuzz_target!(init: abort_only_on_uncaught_panics(), |bytes: &[u8]| match FORMAT.as_str() {
    "pomdp" => pomdp_survives_writing(bytes),
    "pomdpx" => pomdpx_survives_writing(bytes),
    "log" => log_is_read_or_refused(bytes),
    _ => model_acts(bytes),
});

/// libFuzzer's own hook would abort at the Parquet library's panics too, which the reader turns into errors.
fn abort_only_on_uncaught_panics() {
    std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
}

fn pomdp_survives_writing(bytes: &[u8]) {
    let Ok(file) = pomdp::parse(&String::from_utf8_lossy(bytes), "x.pomdp".as_ref()) else { return };
    if file.model.states().len() <= 20 && file.model.problem().observations.size() <= 20 {
        let again = pomdp::parse(&pomdp::write(&file.model), "y.pomdp".as_ref()).expect("what we write can be read");
        assert_eq!(again.model.states().len(), file.model.states().len());
    }
}

fn pomdpx_survives_writing(bytes: &[u8]) {
    let Ok(file) = pomdpx::parse(&String::from_utf8_lossy(bytes), "x.pomdpx".as_ref()) else { return };
    if file.model.states().len() <= 20 && file.model.problem().observations.size() <= 20 {
        let again = pomdpx::parse(&pomdpx::write(&file.model), "y.pomdpx".as_ref()).expect("what we write can be read");
        assert_eq!(again.model.states().len(), file.model.states().len());
    }
}

/// The reader tells the formats apart by their first bytes. The input's length picks the options.
fn log_is_read_or_refused(bytes: &[u8]) {
    const COLUMNS: [&str; 4] = ["", "observation=choice,action=reward", "step=trial+block", "observation=colour+heat"];
    let file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut chosen = data::ReadOptions::default();
    chosen.columns = COLUMNS[bytes.len() % COLUMNS.len()].to_owned();
    chosen.layout = [None, Some(data::Layout::Before), Some(data::Layout::After)][bytes.len() % 3];
    for options in [data::ReadOptions::default(), chosen] {
        match data::read_with(file.path(), &options) {
            Ok((data, _)) => {
                assert!(data.steps() > 0);
                drop(data::read_for(file.path(), data.problem()));
            }
            Err(error) => assert!(error.is_bad_input(), "{error}"),
        }
    }
}

fn model_acts(bytes: &[u8]) {
    let Ok(mut policy) = ModelPolicy::from_bytes(bytes) else { return };
    let (problem, rng) = (policy.problem().clone(), &mut Seed::new(0).rng());
    let size = problem.observations.size();
    let (reals, pixels) = (vec![0.5; size], vec![128; size]);
    let seen = |step: usize| match problem.observations {
        Space::Real(_) => ObservationRef::Real(&reals),
        Space::Bytes(_) => ObservationRef::Bytes(&pixels),
        _ => ObservationRef::Discrete(step % size),
    };
    policy.reset(Some(seen(0)));
    for step in 0..12 {
        let action = policy.act(rng);
        assert!(action < problem.actions.len() && policy.predict(action).is_some());
        policy.observe(action, seen(step));
    }
    drop(policy.to_tabular());
}
