//! A config's TOML, with the line that each key stands on.

use psr_gym_core::{Error, Result, Table};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use toml::de::{DeTable, DeValue};

/// The top of the file, or the n-th entry of `env` or `agent`.
pub type Place = Option<(&'static str, usize)>;

pub const SECTIONS: [&str; 2] = ["env", "agent"];

pub struct Document {
    pub path: PathBuf,
    pub table: Table,
    /// The empty key stands for the entry itself.
    origins: HashMap<(Place, String), Origin>,
}

enum Origin {
    Line(usize),
    Setting(String),
}

impl Document {
    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        let breaks: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let line = |offset: usize| 1 + breaks.partition_point(|&end| end < offset);
        let invalid = |error: toml::de::Error| {
            let message = format!("this is not valid TOML: {}", error.message().trim().replace('\n', "; "));
            Error::at(path, line(error.span().map_or(0, |span| span.start)), message)
        };
        let (table, spans) = (text.parse().map_err(invalid)?, DeTable::parse(text).map_err(invalid)?.into_inner());
        let mut origins = HashMap::new();
        let mut note = |place: Place, table: &DeTable| {
            for (key, value) in table {
                let swept = value.get_ref().as_table().filter(|_| key.get_ref() == "sweep");
                for key in std::iter::once(key).chain(swept.into_iter().flat_map(DeTable::keys)) {
                    origins.insert((place, key.get_ref().to_string()), Origin::Line(line(key.span().start)));
                }
            }
            let first = table.keys().map(|key| key.span().start).min();
            origins.extend(first.map(|offset| ((place, String::new()), Origin::Line(line(offset)))));
        };
        note(None, &spans);
        for section in SECTIONS {
            let entries = spans
                .iter()
                .find(|(key, _)| key.get_ref() == section)
                .and_then(|(_, value)| value.get_ref().as_array());
            for (index, entry) in entries.into_iter().flat_map(|entries| entries.iter()).enumerate() {
                if let DeValue::Table(entry) = entry.get_ref() {
                    note(Some((section, index)), entry);
                }
            }
        }
        Ok(Self { path: path.to_owned(), table, origins })
    }

    /// Notes that a key now comes from the command line.
    pub fn attribute(&mut self, place: Place, key: &str, setting: &str) {
        self.origins.insert((place, key.to_owned()), Origin::Setting(setting.to_owned()));
    }

    /// `error` with its place: the line of its own key if it has one, else that of `key`.
    pub fn locate(&self, place: Place, key: &str, error: Error) -> Error {
        let key = match &error {
            Error::Option { key, .. } => key,
            Error::File { line: Some(_), .. } => return error,
            _ => key,
        };
        let origin = [(place, key), (None, key), (place, "")]
            .into_iter()
            .find_map(|(place, key)| self.origins.get(&(place, key.to_owned())));
        match origin {
            Some(Origin::Line(line)) => Error::at(&self.path, *line, error),
            Some(Origin::Setting(setting)) => Error::Input(format!("--set {setting}: {error}")),
            None => Error::file(&self.path, error),
        }
    }
}
