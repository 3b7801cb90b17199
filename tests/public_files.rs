//! The reader, the built-ins and the planner against public model files and their reference values.
//!
//! `PSR_GYM_POMDP_DIR=FOLDER PSR_GYM_POMDPX_DIR=FOLDER cargo test --release --test public_files -- --ignored`,
//! where each folder holds the files and a `reference.tsv` with the columns used below.

use psr_gym::envs::{pomdp, pomdpx};
use psr_gym::planning::{PlanOptions, Planner, Stop, plan};
use psr_gym::{Silent, Table, TabularModel};
use std::collections::HashMap;
use std::path::PathBuf;

fn references(variable: &str) -> (PathBuf, Vec<HashMap<String, String>>) {
    let folder = PathBuf::from(std::env::var_os(variable).unwrap());
    let mut reader = csv::ReaderBuilder::new().delimiter(b'\t').from_path(folder.join("reference.tsv")).unwrap();
    let rows: Vec<HashMap<String, String>> = reader.deserialize().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    (folder, rows)
}

#[test]
#[ignore = "needs a folder of public files"]
fn public_pomdp_files_have_their_reference_values() {
    let (folder, rows) = references("PSR_GYM_POMDP_DIR");
    for row in rows {
        let (name, number) = (row["name"].as_str(), |column: &str| row[column].parse::<f64>().unwrap());
        let file = pomdp::read(&folder.join(format!("{name}.pomdp")));
        if row["states"].is_empty() {
            let error = file.unwrap_err();
            assert!(
                matches!(error, psr_gym::Error::File { line: Some(_), .. }) && error.to_string().contains("sums to")
            );
            continue;
        }
        let model = file.unwrap().model.with_discount(number("solved_at")).unwrap();
        let again = pomdp::parse(&pomdp::write(&model), &folder).unwrap().model;
        check_bounds(&model, &row);
        check_writing(&model, name);
        let built_in = psr_gym::registry()
            .env(name.trim_end_matches("-5-4").trim_end_matches('5'))
            .ok()
            .and_then(|entry| entry.build(&Table::new()).unwrap().model());
        // The built-in `tag` keeps to its rule in four states where the file does not.
        let built_in_slack = if name == "tag" { 0.01 } else { 0.0 };
        for (model, slack) in
            [(&model, 0.0), (&again, 0.0)].into_iter().chain(built_in.as_deref().map(|model| (model, built_in_slack)))
        {
            let close = |found: f64, column| {
                assert!(
                    (found - number(column)).abs() < slack + 2e-4 + 1e-5 * found.abs(),
                    "{name}: {column} is {found}"
                )
            };
            let sizes = [model.states().len(), model.problem().actions.len(), model.problem().observations.size()];
            assert_eq!(sizes.map(|size| size as f64), ["states", "actions", "observations"].map(number), "{name}");
            close(model.random_value(None).unwrap(), "random");
            close(mdp_value(model), "mdp");
        }
        for model in [&model].into_iter().chain(built_in.as_deref()) {
            let mut options = PlanOptions::new(number("solved_at"));
            (options.effort, options.target) =
                (600.0, Some(number("lower") - (0.01 * number("lower").abs()).max(0.01)));
            let value = plan(model, &options, &mut Silent).unwrap().value();
            assert!(Some(value) >= options.target && value < number("upper") + 0.01, "{name}: {value}");
        }
    }
}

#[test]
#[ignore = "needs a folder of public files"]
fn public_pomdpx_files_have_their_reference_values() {
    let (folder, rows) = references("PSR_GYM_POMDPX_DIR");
    for row in rows {
        let name = row["name"].as_str();
        let model = pomdpx::read(&folder.join(format!("{name}.pomdpx"))).unwrap().model;
        assert_eq!(model.states().len().to_string(), row["states"]);
        check_bounds(&model, &row);
        check_writing(&model, name);

        if let Some((size, rocks)) = name.strip_prefix("rocksample-").and_then(|sizes| sizes.split_once('-')) {
            let options = format!("size = {size}\nrocks = {rocks}\nexit = true").parse().unwrap();
            let built_in = psr_gym::registry().env("rocksample").unwrap().build(&options).unwrap().model().unwrap();
            let measures = |model| [mdp_value(model), model.random_value(Some(30)).unwrap(), sharpness(model)];
            let (ours, theirs) = (measures(&built_in), measures(&model));
            // In the larger file, the action that should check rock 10 checks rock 1. The built-in keeps to the rule.
            let slacks = [1e-5, 1e-5, if rocks == "11" { 1e-3 } else { 1e-5 }];
            assert!((0..3).all(|at| (ours[at] - theirs[at]).abs() < slacks[at]), "{name}: {ours:?} {theirs:?}");
        }
    }
}

fn pairs(model: &TabularModel) -> impl Iterator<Item = (usize, usize)> {
    (0..model.problem().actions.len()).flat_map(|action| (0..model.states().len()).map(move |state| (action, state)))
}

/// The mean chance that two observations of one state agree, which no order of states or actions changes.
fn sharpness(model: &TabularModel) -> f64 {
    let chances = pairs(model).flat_map(|(action, state)| model.observations(action, state));
    chances.map(|seen| seen.1 * seen.1).sum::<f64>() / pairs(model).count() as f64
}

/// The gap of the reference is reached, and the two intervals overlap, to the six digits that it has.
fn check_bounds(model: &TabularModel, row: &HashMap<String, String>) {
    let [lower, upper] = ["lower", "upper"].map(|column| row[column].parse::<f64>().unwrap());
    let mut options = PlanOptions::new(model.problem().discount);
    (options.planner, options.precision) = (Planner::Gap, Some((upper - lower).max(1e-3)));
    let found = plan(model, &options, &mut Silent).unwrap();
    let overlaps = found.value().max(lower) <= found.upper().unwrap().min(upper) + 1e-5 * upper.abs();
    assert!(found.stop() == Stop::Precision && overlaps, "{}: {} to {:?}", row["name"], found.value(), found.upper());
}

/// Written as POMDPX and read again, it has the same names, and the same numbers but for the last bits of a product.
fn check_writing(model: &TabularModel, name: &str) {
    let again = pomdpx::parse(&pomdpx::write(model), name.as_ref()).unwrap().model;
    let same = |ours: &[(usize, f64)], theirs: &[(usize, f64)]| {
        ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < 1e-12)
    };
    assert!(
        again.problem() == model.problem() && again.states() == model.states() && same(again.start(), model.start()),
        "{name}"
    );
    for (action, state) in pairs(model) {
        assert!(same(again.transitions(action, state), model.transitions(action, state)), "{name}");
        assert!(same(again.observations(action, state), model.observations(action, state)), "{name}");
        assert!((again.expected_rewards(action)[state] - model.expected_rewards(action)[state]).abs() < 1e-9, "{name}");
    }
}

fn mdp_value(model: &TabularModel) -> f64 {
    let values = model.mdp_action_values(None).unwrap();
    model
        .start()
        .iter()
        .map(|&(state, p)| p * values.iter().map(|of_action| of_action[state]).fold(f64::MIN, f64::max))
        .sum()
}
