//! `list` and `init`.

use super::arguments::List;
use super::terminal::{quoted, report, say, tell};
use crate::config::BUILT_IN;
use crate::pages::Table;
use crate::python_agents;
use psr_gym_core::{Error, OptionInfo, Registry, Result, files, text};
use psr_gym_envs::EnvSetup;
use serde_json::json;
use std::path::Path;

pub fn list(arguments: &List, registry: &Registry) -> Result<()> {
    let marked = |summary: &str, privileged| format!("{summary}{}", if privileged { " (privileged)" } else { "" });
    let envs: Vec<_> = registry.envs().iter().map(|env| (env.id.as_str(), env.summary.clone())).collect();
    let agents: Vec<_> =
        registry.agents().iter().map(|agent| (agent.id.as_str(), marked(&agent.summary, agent.privileged))).collect();
    let first_line = |text: &str| text.lines().next().unwrap_or_default().trim_start_matches("# ").to_owned();
    let suites: Vec<_> = BUILT_IN.iter().map(|&(name, text)| (name, first_line(text))).collect();
    let sections = [("environments", envs), ("agents", agents), ("suites", suites)];
    let Some(id) = arguments.id.as_deref() else {
        overview(&sections, arguments.json);
        return Ok(());
    };
    let summary = |section: usize| sections[section].1.iter().find(|entry| entry.0 == id).map(|entry| entry.1.as_str());
    let no_options = psr_gym_core::Table::new();
    if let (Some(summary), None) = (summary(1), summary(0)) {
        describe(id, "agent", summary, &registry.agent(id)?.options(&no_options)?, arguments.json);
    } else if let (Some((_, config)), None) = (BUILT_IN.iter().find(|suite| suite.0 == id), summary(0)) {
        if arguments.json {
            report(&json!({ "id": id, "kind": "suite", "config": config }), true)
        } else {
            say(config.trim_end())
        }
    } else if id.starts_with(python_agents::PREFIX) {
        return Err(Error::Input(format!("the options of `{id}` are the keywords of its `__init__`; see its class")));
    } else if summary(0).is_some() || id.contains([':', '.', '/']) {
        let setup = EnvSetup::new(id, &no_options, Path::new(""), registry)?;
        describe(id, "environment", setup.summary(), &setup.describe()?, arguments.json);
    } else {
        let hint = text::suggestion(id, sections.iter().flat_map(|section| &section.1).map(|entry| entry.0));
        return Err(Error::Input(format!("there is no environment, agent or suite `{id}`; {hint}")));
    }
    Ok(())
}

fn overview(sections: &[(&str, Vec<(&str, String)>)], json: bool) {
    if json {
        let entries = |entries: &[(&str, String)]| {
            entries.iter().map(|(id, summary)| json!({ "id": id, "summary": summary })).collect::<serde_json::Value>()
        };
        return report(&sections.iter().map(|(title, section)| (*title, entries(section))).collect(), true);
    }
    for (title, entries) in sections {
        let mut table = Table::new(&[&title.to_uppercase(), ""], 2);
        table.rows = entries.iter().map(|(id, summary)| vec![format!("  {id}"), summary.clone()]).collect();
        say(table.plain());
    }
    say("An environment may also be FILE.pomdp or gym:ID, and an agent py:module:Class. For options: psr-gym list ID");
}

fn describe(id: &str, kind: &str, summary: &str, options: &[OptionInfo], json: bool) {
    if json {
        let option = |info: &OptionInfo| json!({ "name": info.name, "default": info.value, "meaning": info.meaning, "group": info.group });
        return report(
            &json!({ "id": id, "kind": kind, "summary": summary, "options": options.iter().map(option).collect::<Vec<_>>() }),
            true,
        );
    }
    say(format!("{id} ({kind}): {summary}"));
    for group in options.chunk_by(|a, b| a.group == b.group) {
        say(if group[0].group.is_empty() { String::new() } else { format!("\n# {}", group[0].group) });
        group.iter().for_each(|info| say(format!("{} = {}\n    {}", info.name, info.value, info.meaning)));
    }
}

pub fn init(file: &Path) -> Result<()> {
    if file.symlink_metadata().is_ok() {
        return Err(Error::file(file, "already exists; choose another name, or remove it first"));
    }
    files::check_writable(file)?;
    files::write(file, include_bytes!("starter.toml"))?;
    tell(format!("wrote {}; run it with: psr-gym run {}", file.display(), quoted(file)));
    Ok(())
}
