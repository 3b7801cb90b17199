//! The reader, the built-ins and the planner against public `.pomdp` files and their reference values.
//!
//! `PSR_GYM_POMDP_DIR=FOLDER cargo test --release --test public_files -- --ignored`, where the folder
//! holds the files and a `reference.tsv` with the columns used below.

use psr_gym::envs::pomdp;
use psr_gym::planning::{PlanOptions, plan};
use psr_gym::{Silent, Table, TabularModel};
use std::collections::HashMap;

#[test]
#[ignore = "needs a folder of public files"]
fn public_files_have_their_reference_values() {
    let folder = std::path::PathBuf::from(std::env::var_os("PSR_GYM_POMDP_DIR").unwrap());
    let mut reader = csv::ReaderBuilder::new().delimiter(b'\t').from_path(folder.join("reference.tsv")).unwrap();
    let rows: Vec<HashMap<String, String>> = reader.deserialize().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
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

fn mdp_value(model: &TabularModel) -> f64 {
    let values = model.mdp_action_values(None).unwrap();
    model
        .start()
        .iter()
        .map(|&(state, p)| p * values.iter().map(|of_action| of_action[state]).fold(f64::MIN, f64::max))
        .sum()
}
