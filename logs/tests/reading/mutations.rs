//! A damaged file gives a result or an error about the input.

use crate::try_read;
use psr_gym_core::{Rng, Seed};
use psr_gym_logs::Layout;

const MUTANTS: usize = 3000;

fn assert_mutants_are_read_or_refused(name: &str, mut mutant: impl FnMut(&mut Rng) -> Vec<u8>) {
    const ROLES: [&str; 6] =
        ["", "", "observation=choice,action=reward", "step=trial+block", "observation=colour+heat", "reward="];
    let rng = &mut Seed::new(0).rng();
    let mut accepted = 0;
    for _ in 0..MUTANTS {
        let read = try_read(name, mutant(rng), |options| {
            options.columns = ROLES[rng.below(ROLES.len())].to_owned();
            options.layout = [None, Some(Layout::Before), Some(Layout::After)][rng.below(3)];
        });
        match read {
            Ok((data, _)) => {
                assert!(data.steps() > 0);
                accepted += 1;
            }
            Err(error) => assert!(error.is_bad_input(), "{error}"),
        }
    }
    assert!((MUTANTS / 20..MUTANTS - MUTANTS / 20).contains(&accepted), "{accepted}");
}

/// Replaces a few of the parts that end in `marks` with other parts, or with one of the `cells`.
fn with_cells_swapped(text: &str, marks: &[char], cells: &[&str], rng: &mut Rng) -> Vec<u8> {
    let mut parts: Vec<String> = text.split_inclusive(marks).map(String::from).collect();
    for _ in 0..=rng.below(4) {
        let at = rng.below(parts.len());
        let from_list = format!("{},", cells[rng.below(cells.len())]);
        parts[at] = if rng.chance(0.5) { from_list } else { parts[rng.below(parts.len())].clone() };
    }
    parts.concat().into_bytes()
}

#[test]
fn mutated_csv_is_read_or_refused() {
    let seeds = [include_str!("../../../fuzz/seed-next.csv"), include_str!("../../../fuzz/seed-people.csv")];
    let cells = "|NA|-1|1e400|0.5|[1 2]|[]|\"|x|\n|True|step|obs_1|9223372036854775807|é|Total|2030-02-30|\"1,500.5\"";
    let cells: Vec<&str> = cells.split('|').collect();
    assert_mutants_are_read_or_refused("x.csv", |rng| {
        with_cells_swapped(seeds[rng.below(seeds.len())], &[',', '\n'], &cells, rng)
    });
}

#[test]
fn mutated_json_lines_are_read_or_refused() {
    let cells =
        ["null", "NaN", "-1", "1e400", "[]", "[[1], 2]", "{}", r#"{"a": {"b": 1}}"#, r#""é""#, "true", "{", "\""];
    assert_mutants_are_read_or_refused("x.jsonl", |rng| {
        with_cells_swapped(include_str!("../../../fuzz/seed.jsonl"), &[',', ':'], &cells, rng)
    });
}

#[test]
fn mutated_parquet_is_read_or_refused() {
    assert_mutants_are_read_or_refused("x.parquet", |rng| {
        let mut bytes = include_bytes!("../../../fuzz/seed.parquet").to_vec();
        for _ in 0..=rng.below(3) {
            let at = rng.below(bytes.len());
            bytes[at] = [0, 0x7f, 0xff, rng.below(256) as u8][rng.below(4)];
        }
        bytes
    });
}
