//! The two promises: what was written for or by release 0.1.0 keeps working.

#[path = "../released/program.rs"]
mod program;

use crate::Desk;
use psr_gym::{Table, data};
use serde_json::Value;
use std::collections::BTreeMap;

/// A desk that holds a copy of the files that release 0.1.0 wrote.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.copy_fixtures("0.1.0");
    desk
}

/// The words after `kind` on each of its lines in the frozen list.
fn frozen(kind: &str) -> Vec<Vec<&'static str>> {
    let lines = include_str!("../released/names.txt").lines().map(|line| line.split(' ').collect::<Vec<_>>());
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
    for (key, value) in then.iter().filter(|(key, _)| !key.ends_with("_seconds")) {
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
fn released_models_predict_and_act_as_they_did() {
    let desk = desk();
    let models: Vec<_> = std::fs::read_dir(desk.path("models")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(models.len(), 10);
    for path in models {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let (model, env) = (format!("models/{name}.safetensors"), name.split('-').next().unwrap());
        for format in ["csv", "npz"] {
            let now = desk.json(&format!("predict {model} data/{env}.{format} --out steps.csv"));
            assert_same_numbers(&now, &desk.read(&format!("expected/{name}.predict.json")), name);
        }
        for (now, then) in desk.rows("steps.csv").iter().zip(desk.rows(&format!("expected/{name}.steps.csv"))) {
            for (column, cell) in then {
                let numbers = now[&column].parse().ok().zip(cell.parse().ok());
                assert!(numbers.map_or(now[&column] == cell, |(now, then)| is_close(now, then)), "{name}: {column}");
            }
        }
        let options = match env {
            "pole" => continue,
            "arena" => " --set resolution=2",
            _ => "",
        };
        let now = desk.json(&format!("eval {model} {env} --episodes 20{options}"));
        assert_same_numbers(&now, &desk.read(&format!("expected/{name}.eval.json")), name);
    }
}

#[test]
fn released_datasets_open_whole() {
    let desk = desk();
    for (name, steps, episodes) in [("tmaze", 150, 4), ("arena", 42, 6), ("pole", 60, 4)] {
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
fn a_released_run_opens_whole_and_resumes() {
    let desk = desk();
    let stored = desk.results("run");
    let holds_the_stored_rows = |rows: Vec<BTreeMap<String, String>>| {
        stored.iter().all(|old| rows.iter().any(|row| old.iter().all(|(column, cell)| row[column] == *cell)))
    };
    for config in ["suite.toml", "run/config.toml"] {
        assert!(desk.expect(0, &format!("run {config} --out run")).1.contains(": 0 of 8"));
        assert!(holds_the_stored_rows(desk.results("run")));
    }
    let header = desk.read("run/results.csv").lines().next().unwrap().to_owned();
    assert!(frozen("columns")[0].iter().all(|column| header.split(',').any(|known| known == *column)));

    std::fs::remove_file(desk.path("run/tiger/random/seed-0/steps-500/result.json")).unwrap();
    assert!(desk.expect(0, "run suite.toml --out run --set seeds=2").1.contains(": 9 of 16"));
    let rows = desk.results("run");
    assert!(rows.len() == 16 && rows.iter().all(|row| row["status"] == "ok"));
    let is_rerun = |row: &&BTreeMap<String, String>| {
        [&row["env"], &row["agent"], &row["seed"], &row["train_steps"]] == ["tiger", "random", "0", "500"]
    };
    assert_eq!(rows.iter().find(is_rerun).unwrap()["return"], stored.iter().find(is_rerun).unwrap()["return"]);
}
