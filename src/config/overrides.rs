//! `--set KEY=VALUE`.

use super::document::{Document, SECTIONS};
use psr_gym_core::{Error, Result, Table, Value, text};

/// The key, and the value as TOML or else as plain text.
pub fn parse_setting(setting: &str) -> Result<(&str, Value)> {
    let (key, value) =
        setting.split_once('=').ok_or_else(|| Error::Input(format!("--set {setting}: write it as KEY=VALUE")))?;
    Ok((key.trim(), value.trim().parse().unwrap_or_else(|_| value.trim().into())))
}

/// Applies `KEY`, `env.NAME.KEY`, `agent.NAME.KEY` or `NAME.KEY`. `NAME` is an entry's name or id, or `*` for all.
pub fn apply(document: &mut Document, setting: &str) -> Result<()> {
    let (path, value) = parse_setting(setting)?;
    let Some((target, key)) = path.rsplit_once('.') else {
        // An environment's own budget would otherwise hide the one just asked for.
        if ["train_steps", "eval_episodes"].contains(&path) {
            entries(&mut document.table, "env").for_each(|entry| drop(entry.remove(path)));
        }
        document.table.insert(path.to_owned(), value);
        document.attribute(None, path, setting);
        return Ok(());
    };
    let (sections, name) = match target.split_once('.').unwrap_or((target, "*")) {
        ("env", name) => (&SECTIONS[..1], name),
        ("agent", name) => (&SECTIONS[1..], name),
        _ => (&SECTIONS[..], target),
    };
    let (mut labels, mut matches) = (Vec::new(), Vec::new());
    for &section in sections {
        for (index, entry) in entries(&mut document.table, section).enumerate() {
            let id = entry.get("id").and_then(Value::as_str).unwrap_or_default();
            let label =
                entry.get("name").and_then(Value::as_str).map_or_else(|| super::names::of_id(id), str::to_owned);
            matches.push((section, index, label == name || name == "*", id == name));
            labels.push(label);
        }
    }
    let by_name = matches.iter().any(|found| found.2);
    matches.retain(|&(_, _, named, same_id)| if by_name { named } else { same_id });
    if matches.is_empty() {
        let hint = text::suggestion(name, labels.iter().map(String::as_str));
        return Err(Error::Input(format!("--set {setting}: the suite has no entry `{name}`; {hint}")));
    }
    for (section, index, ..) in matches {
        if let Some(entry) = entries(&mut document.table, section).nth(index) {
            entry.get_mut("sweep").and_then(Value::as_table_mut).map(|sweep| sweep.remove(key));
            entry.insert(key.to_owned(), value.clone());
        }
        document.attribute(Some((section, index)), key, setting);
    }
    Ok(())
}

fn entries<'a>(table: &'a mut Table, section: &str) -> impl Iterator<Item = &'a mut Table> + use<'a> {
    table.get_mut(section).and_then(Value::as_array_mut).into_iter().flatten().filter_map(Value::as_table_mut)
}
