//! The two promises: what was written for or by each release keeps working.

#[path = "../released/program.rs"]
mod program;
#[path = "../released/0.2.0/program.rs"]
mod program_0_2_0;

use crate::Desk;
use psr_gym::{Table, data};
use serde_json::Value;
use std::collections::BTreeMap;

const NAMES: [&str; 2] = [include_str!("../released/names.txt"), include_str!("../released/0.2.0/names.txt")];

/// A desk that holds a copy of the files that a release wrote.
fn desk(release: &str) -> Desk {
    let desk = Desk::new();
    desk.copy_fixtures(release);
    desk
}

/// The words after `kind` on each of its lines in the frozen lists.
fn frozen(kind: &str) -> Vec<Vec<&'static str>> {
    let lines = NAMES.iter().flat_map(|names| names.lines()).map(|line| line.split(' ').collect::<Vec<_>>());
    let found: Vec<_> = lines.filter(|words| words[0] == kind).map(|words| words[1..].to_vec()).collect();
    assert!(!found.is_empty());
    found
}

fn is_close(now: f64, then: f64) -> bool {
    (now - then).abs() <= 1e-4 * then.abs().max(1.0)
}

#[track_caller]
fn assert_same_numbers(now: &Value, then: &str, what: &str) {
    let then: BTreeMap<String, Value> = serde_json::from_str(then).unwrap();
    // These two say how long the work took and how tight the solver's bound was, and nothing of the model.
    for (key, value) in then.iter().filter(|(key, _)| !key.ends_with("_seconds") && *key != "ceiling_gap") {
        let same = value.as_f64().zip(now[key].as_f64()).map_or(now[key] == *value, |(then, now)| is_close(now, then));
        assert!(same, "{what}: `{key}` was {value} and is {}", now[key]);
    }
}

#[test]
fn every_released_command_flag_id_and_option_is_still_there() {
    let desk = Desk::new();
    for words in frozen("command") {
        let help = desk.expect(0, &format!("{} --help", words[0])).0;
        let flags: Vec<&str> = help.lines().filter_map(|line| line.split_whitespace().next()).collect();
        assert!(words[1..].iter().all(|flag| flags.contains(flag)), "{words:?}");
    }
    for words in [frozen("env"), frozen("agent"), frozen("suite")].concat() {
        let described = desk.json(&format!("list {}", words[0]));
        let keys: Vec<_> = described["options"].as_array().into_iter().flatten().map(|info| &info["name"]).collect();
        assert!(words[1..].iter().all(|key| keys.iter().any(|known| known == key)), "{words:?}");
    }
    for words in frozen("words") {
        for &word in &words[2..] {
            let table = Table::from_iter([(words[1].to_owned(), word.into())]);
            assert!(psr_gym::registry().agent(words[0]).unwrap().options(&table).is_ok(), "{table}");
        }
    }
}

#[test]
fn every_released_json_key_is_still_there() {
    let desk = desk("0.2.0");
    for words in frozen("json") {
        let (command, keys) = words.split_at(words.iter().position(|&word| word == ":").unwrap());
        let printed = desk.json(&command.join(" "));
        assert!(keys[1..].iter().all(|key| printed.get(key).is_some()), "{command:?}: {printed}");
    }
}

#[test]
fn models_of_0_1_predict_and_act_as_they_did() {
    assert_models_are_kept("0.1.0", 10, |data| match data {
        "pole" => None,
        "arena" => Some("arena --set resolution=2"),
        other => Some(other),
    });
}

#[test]
fn models_of_0_2_predict_and_act_as_they_did() {
    assert_models_are_kept("0.2.0", 11, |data| match data {
        "pole" | "pennies" => None,
        "arena" => Some("arena --set resolution=8"),
        "lamp" => Some("lamp.pomdpx"),
        "twins" => Some("tiger --set twin_actions=4"),
        other => Some(other),
    });
}

#[test]
fn models_with_real_actions_caution_or_a_horizon_predict_and_act_as_they_did() {
    assert_models_are_kept("0.3.0", 5, |data| Some(data));
}

/// A model's name starts with that of its data. `env_of` gives that data's environment, unless it needs Python.
fn assert_models_are_kept(release: &str, count: usize, env_of: fn(&str) -> Option<&str>) {
    let desk = desk(release);
    let models: Vec<_> = std::fs::read_dir(desk.path("models")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(models.len(), count);
    for path in models {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let (model, data) = (format!("models/{name}.safetensors"), name.split('-').next().unwrap());
        for format in ["npz", "csv"] {
            let now = desk.json(&format!("predict {model} data/{data}.{format} --out steps.csv"));
            assert_same_numbers(&now, &desk.read(&format!("expected/{name}.predict.json")), name);
        }
        for (now, then) in desk.rows("steps.csv").iter().zip(desk.rows(&format!("expected/{name}.steps.csv"))) {
            for (column, cell) in then {
                let numbers = now[&column].parse().ok().zip(cell.parse().ok());
                assert!(numbers.map_or(now[&column] == cell, |(now, then)| is_close(now, then)), "{name}: {column}");
            }
        }
        if let Some(env) = env_of(data) {
            let now = desk.json(&format!("eval {model} {env} --episodes 20"));
            assert_same_numbers(&now, &desk.read(&format!("expected/{name}.eval.json")), name);
        }
    }
}

#[test]
fn released_datasets_open_whole() {
    for (release, name, steps, episodes) in [
        ("0.1.0", "tmaze", 150, 4),
        ("0.1.0", "arena", 42, 6),
        ("0.1.0", "pole", 60, 4),
        ("0.2.0", "arena", 21, 3),
        ("0.2.0", "car", 60, 3),
        ("0.2.0", "lamp", 60, 1),
        ("0.2.0", "pole", 40, 3),
        ("0.3.0", "pendulum", 40, 1),
    ] {
        let desk = desk(release);
        for format in ["csv", "npz"] {
            let file = format!("data/{name}.{format}");
            let dataset = data::read(&desk.path(&file)).unwrap();
            assert_eq!((dataset.steps(), dataset.episodes().len()), (steps, episodes), "{file}");
            data::write(&dataset, &desk.path("again.csv")).unwrap();
            assert_eq!(desk.read("again.csv"), desk.read(&format!("data/{name}.csv")), "{file}");
        }
    }
}

#[test]
fn a_run_of_0_1_opens_whole_and_resumes() {
    assert_run_is_kept("0.1.0", 8, "500");
}

#[test]
fn a_run_of_0_2_opens_whole_and_resumes() {
    assert_run_is_kept("0.2.0", 6, "600");
}

/// The run has one seed, and `random` on `tiger` has the budget `steps`.
fn assert_run_is_kept(release: &str, jobs: usize, steps: &str) {
    let desk = desk(release);
    let stored = desk.results("run");
    let holds_the_stored_rows = |rows: Vec<BTreeMap<String, String>>| {
        stored.iter().all(|old| rows.iter().any(|row| old.iter().all(|(column, cell)| row[column] == *cell)))
    };
    for config in ["suite.toml", "run/config.toml"] {
        assert!(desk.expect(0, &format!("run {config} --out run")).1.contains(&format!(": 0 of {jobs}")));
        assert!(holds_the_stored_rows(desk.results("run")));
    }
    let header = desk.read("run/results.csv").lines().next().unwrap().to_owned();
    assert!(frozen("columns").concat().iter().all(|column| header.split(',').any(|known| known == *column)));

    std::fs::remove_file(desk.path(&format!("run/tiger/random/seed-0/steps-{steps}/result.json"))).unwrap();
    let said = desk.expect(0, "run suite.toml --out run --set seeds=2").1;
    assert!(said.contains(&format!(": {} of {}", jobs + 1, 2 * jobs)));
    let rows = desk.results("run");
    assert!(rows.len() == 2 * jobs && rows.iter().all(|row| row["status"] == "ok"));
    let is_rerun = |row: &&BTreeMap<String, String>| {
        [&row["env"], &row["agent"], &row["seed"], &row["train_steps"]] == ["tiger", "random", "0", steps]
    };
    assert_eq!(rows.iter().find(is_rerun).unwrap()["return"], stored.iter().find(is_rerun).unwrap()["return"]);
}
