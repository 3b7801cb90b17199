//! Matching the actions and symbols of a log or an environment to those of a model.

use crate::cells;
use std::collections::HashMap;

/// Where each of `names` is in `known`: exactly, or else in any case and any way of writing an accent, a number or a tuple.
pub fn by_name(names: &[String], known: &[String]) -> Vec<Option<usize>> {
    let exact: HashMap<&str, usize> = known.iter().map(String::as_str).zip(0..).collect();
    let loose: HashMap<String, usize> = known.iter().map(|name| loosely(name)).zip(0..).collect();
    names.iter().map(|name| exact.get(name.as_str()).or_else(|| loose.get(&loosely(name))).copied()).collect()
}

/// Whether `names` are the codes 0, 1, … and `known` are words, so that only their order could match them.
pub fn are_codes_for(names: &[String], known: &[String]) -> bool {
    let is_word = |name: &String| cells::number(name).is_none() && cells::boolean(name).is_none();
    names.iter().all(|name| name.parse::<usize>().is_ok()) && known.iter().all(is_word)
}

/// Where each code is in `known`, counting from 0.
pub fn by_position(codes: &[String], known: &[String]) -> Vec<Option<usize>> {
    codes.iter().map(|code| code.parse().ok().filter(|&index| index < known.len())).collect()
}

/// Says how [`by_position`] reads the first few codes.
pub fn describe_positions(known: &[String]) -> String {
    const SHOWN: usize = 6;
    let pairs: Vec<String> =
        known.iter().take(SHOWN).zip(0..).map(|(name, code)| format!("{code} is `{name}`")).collect();
    format!("{}{}", pairs.join(", "), if known.len() > SHOWN { ", …" } else { "" })
}

fn loosely(name: &str) -> String {
    let value = |text: &str| {
        let truth = ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(text));
        // Tools print single precision with 6 digits or more.
        let fraction =
            || cells::number(text).filter(|number| number.fract() != 0.0).map(|number| format!("{number:.5e}"));
        let plain = cells::code(text).map(String::from).or_else(fraction).or(truth.map(|truth| truth.to_string()));
        plain.unwrap_or_else(|| crate::text::normalised(text).to_lowercase())
    };
    let items = cells::items(name).unwrap_or_else(|| name.split('_').collect());
    items.into_iter().map(value).collect::<Vec<_>>().join("_")
}
