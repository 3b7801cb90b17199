//! A log that comes as several files: finding them in folders, and putting their rows end to end.

use crate::options::Role;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::{Cells, Facts, File, Table};
use crate::vocabulary;
use psr_gym_core::files::has_extension;
use psr_gym_core::{Error, Result, limits};
use psr_gym_envs::minari;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

/// The files of a folder that are read, packed or not. The second kind counts only where there is none of the first.
const EXTENSIONS: [&[&str]; 2] =
    [&[".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".npz"], &[".txt", ".dat", ".json"]];
const MOST_FILES: usize = 100_000;
const DEEPEST_FOLDER: usize = 16;
/// The cells of all files together may take this much memory.
const MOST_BYTES: usize = 2 * limits::BYTES;

/// The files that `paths` stand for. A Minari dataset's folder counts as one.
pub fn list(paths: &[&Path], reading: &mut Reading) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for &path in paths {
        match path.is_dir() && minari::data_folder(path).is_none() {
            true => files.extend(logs_in(path, reading)?),
            false => files.push(path.to_owned()),
        }
    }
    let mut seen = HashSet::new();
    if let Some(twice) = files.iter().find(|&file| !seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone()))) {
        return Err(Error::file(twice, "is given twice, so its steps would count twice; name it once"));
    }
    Ok(files)
}

fn logs_in(folder: &Path, reading: &mut Reading) -> Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    walk(folder, 0, &mut all)?;
    all.sort_by_cached_key(|path| natural_order(&path.to_string_lossy()));

    let is_of = |file: &PathBuf, kinds: &[&str]| {
        kinds.iter().any(|kind| has_extension(file, kind) || has_extension(file, &format!("{kind}.gz")))
    };
    let Some(kinds) = EXTENSIONS.into_iter().find(|kinds| all.iter().any(|file| is_of(file, kinds))) else {
        let cause = format!("this folder is no Minari dataset, and has no {} file", EXTENSIONS[0].join(", "));
        return Err(Error::file(folder, format!("{cause}; check the path, or name the files")));
    };
    let (logs, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|file| is_of(file, kinds));
    if let Some(first) = others.first() {
        reading.note(format!(
            "files of other kinds are passed over: {} in all, first {}",
            others.len(),
            first.display()
        ));
    }
    Ok(logs)
}

/// Adds every file under `folder`, but for those that are hidden, and the marks and locks that tools leave.
fn walk(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    let unreadable = |error: std::io::Error| Error::file(folder, format!("cannot be read: {error}; check the path"));
    if depth > DEEPEST_FOLDER {
        return Err(Error::file(folder, "is nested too deeply; check for a link that leads back up"));
    }
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let (path, name) = (entry.path(), entry.file_name());
        if name.to_string_lossy().starts_with(['.', '~']) || name == "__MACOSX" || name == "_SUCCESS" {
            continue;
        }
        if path.is_dir() {
            walk(&path, depth + 1, files)?;
        } else {
            files.push(path);
            limits::check("files", files.len(), MOST_FILES).map_err(|error| Error::file(folder, error))?;
        }
    }
    Ok(())
}

/// Sorts `day-9` before `day-10`.
fn natural_order(name: &str) -> Vec<(Option<u64>, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (String::from_utf8_lossy(run).parse().ok(), run.to_vec())).collect()
}

/// Names each file by its path from the folder that they all share.
pub fn name_files(files: &mut [File]) {
    let first = files[0].path.clone();
    let shared = first.ancestors().skip(1).find(|folder| files.iter().all(|file| file.path.starts_with(folder)));
    for file in files {
        let own = shared.and_then(|folder| file.path.strip_prefix(folder).ok()).unwrap_or(&file.path);
        file.name = own.to_string_lossy().into_owned();
    }
}

/// Adds the rows of one more file. Columns are matched by name, and those with roles must be the same.
pub fn append(table: &mut Table, roles: &Roles, (mut next, next_roles): (Table, Roles)) -> Result<()> {
    let refuse = |cause: String| {
        let fix = "give files that are alike, or choose the columns with `--columns`";
        Error::file(&next.path, format!("{cause}, unlike {}; {fix}", table.path.display()))
    };
    let mut partners: HashMap<usize, usize> = HashMap::new();
    for role in Role::ALL {
        let by_name = |table: &Table, roles: &Roles| {
            let mut named: Vec<_> =
                roles.of(role).iter().map(|&at| (vocabulary::plain(&table.names[at]), at)).collect();
            named.sort();
            named.into_iter().unzip::<_, _, Vec<_>, Vec<_>>()
        };
        let ((names, columns), (next_names, next_columns)) = (by_name(table, roles), by_name(&next, &next_roles));
        // Propensities that some files lack are left unread, and the reader says so.
        if names != next_names && role == Role::Propensity {
            continue;
        }
        if names != next_names {
            let [own, first] = [next.name_of(next_roles.of(role)), table.name_of(roles.of(role))];
            return Err(refuse(format!("its `{}` is `{own:.80}` and not `{first:.80}`", role.name())));
        }
        partners.extend(columns.into_iter().zip(next_columns));
    }
    let Facts { action_names, action_bounds, observation_names, byte_shape, discount, .. } = &next.facts;
    let own = &table.facts;
    if (action_names, observation_names, byte_shape) != (&own.action_names, &own.observation_names, &own.byte_shape) {
        return Err(refuse("its codes stand for other names, or its images have another shape".to_owned()));
    }
    if action_bounds != &own.action_bounds {
        return Err(refuse("its actions have other bounds".to_owned()));
    }
    if let Some((other, _)) = discount.zip(own.discount).filter(|(other, own)| other != own) {
        return Err(refuse(format!("its discount is {other}")));
    }

    let used = next_roles.used();
    let unused: HashMap<&String, usize> = next.names.iter().zip(0..).filter(|named| !used.contains(&named.1)).collect();
    for (column, (cells, name)) in table.columns.iter_mut().zip(&table.names).enumerate() {
        let partner = partners.get(&column).or(unused.get(name));
        let more = partner.map(|&at| std::mem::replace(&mut next.columns[at], Cells::Unread));
        if more.is_none_or(|more| !cells.append(more)) {
            if partners.contains_key(&column) {
                return Err(refuse(format!("its `{name}` has another type or shape")));
            }
            *cells = Cells::Unread;
        }
    }
    table.files.extend(next.files.into_iter().map(|file| File { first_row: table.rows, ..file }));
    table.lines.extend(next.lines);
    table.rows += next.rows;
    table.facts.literal &= next.facts.literal;
    table.facts.is_npz &= next.facts.is_npz;
    table.facts.has_semicolons |= next.facts.has_semicolons;

    let bytes = table.columns.iter().map(Cells::bytes).sum();
    limits::check("rows in all files", table.rows, limits::STEPS)
        .and_then(|()| limits::check("bytes in all files", bytes, MOST_BYTES))
        .map_err(|error| Error::file(&next.path, error))
}
