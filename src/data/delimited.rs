//! CSV datasets, as people and spreadsheets save them.

use super::log::{Labels, Log, Observations};
use super::{VERSION, check_version, spreadsheet_text};
use psr_gym_core::{Dataset, Error, ObservationRef, Result, Space, limits};
use std::collections::BTreeMap;
use std::path::Path;

/// The header is looked for among this many lines.
const HEADER_LINES: usize = 50;
const DELIMITERS: [u8; 4] = *b",;\t|";
/// Columns that `write` adds, with a value in the first row only.
const FACTS: [&str; 3] = ["format_version", "discount", "byte_shape"];

pub fn write(data: &Dataset) -> std::io::Result<Vec<u8>> {
    let (problem, mut writer) = (data.problem(), csv::Writer::from_writer(Vec::new()));
    let space = &problem.observations;
    let observation = space.names().map_or_else(
        || (0..space.size()).map(|at| format!("observation_{at}")).collect(),
        |_| vec!["observation".to_owned()],
    );
    let mut facts = vec![VERSION.to_string(), problem.discount.to_string()];
    if let Space::Bytes(shape) = space {
        facts.push(shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x"));
    }
    let names = observation.iter().map(String::as_str);
    writer.write_record(
        ["episode", "action"]
            .into_iter()
            .chain(names)
            .chain(["reward", "terminated"])
            .chain(FACTS.into_iter().take(facts.len())),
    )?;
    for (episode, number) in data.episodes().zip(0u64..) {
        let first = episode.first_observation().map(|seen| (String::new(), seen, [String::new(), String::new()]));
        let steps = episode.transitions().map(|step| {
            (
                spreadsheet_text(&problem.actions[step.action]),
                step.observation,
                [step.reward.to_string(), u8::from(step.terminated).to_string()],
            )
        });
        for (action, seen, outcome) in first.into_iter().chain(steps) {
            let cells: Vec<String> = match seen {
                ObservationRef::Real(values) => values.iter().map(f32::to_string).collect(),
                ObservationRef::Bytes(values) => values.iter().map(u8::to_string).collect(),
                _ => seen
                    .symbol()
                    .zip(space.names())
                    .map(|(symbol, names)| spreadsheet_text(&names[symbol]))
                    .into_iter()
                    .collect(),
            };
            writer.write_record(
                [number.to_string(), action]
                    .into_iter()
                    .chain(cells)
                    .chain(outcome)
                    .chain(facts.iter_mut().map(std::mem::take)),
            )?;
        }
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

struct Header {
    delimiter: u8,
    /// Lower case, with `_` between words.
    names: Vec<String>,
    /// The lines and bytes up to its end.
    lines: usize,
    bytes: usize,
}

fn records(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// Without the spaces around it, or the quotes that such spaces hid from the CSV parser.
fn clean(cell: &str) -> &str {
    let trimmed = cell.trim();
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|_| !cell.starts_with('"'));
    unquoted.map_or(trimmed, str::trim)
}

impl Header {
    fn find(text: &str, path: &Path) -> Result<Self> {
        let (mut bytes, mut widest) = (0, (1, Vec::new()));
        for (line, lines) in text.split_inclusive('\n').take(HEADER_LINES).zip(1..) {
            bytes += line.len();
            for delimiter in DELIMITERS {
                let cells = records(line, delimiter).records().next().and_then(|cells| cells.ok()).unwrap_or_default();
                let names: Vec<String> =
                    cells.iter().map(|cell| clean(cell).to_lowercase().replace([' ', '-'], "_")).collect();
                if names.iter().any(|name| name == "action")
                    && names.iter().any(|name| name == "observation" || name == "observation_0")
                {
                    return Ok(Self { delimiter, names, lines, bytes });
                }
                if names.len() > widest.1.len() {
                    widest = (lines, names);
                }
            }
        }
        let found: String = widest.1.join(", ").chars().take(120).collect();
        let fix = "name the columns `action` and `observation` (or `observation_0`, `observation_1`, …)";
        Err(Error::at(path, widest.0, format!("there is no header, or a column is missing: found `{found}`; {fix}")))
    }

    fn column(&self, name: &str) -> Result<Option<usize>, String> {
        let mut found = (0..self.names.len()).filter(|&at| self.names[at] == name);
        match (found.next(), found.next()) {
            (_, Some(_)) => Err(format!("two columns are named `{name}`; remove one")),
            // Left as an extra column, a misspelt one would silently count as absent.
            (None, _) => match self.names.iter().find(|other| {
                other.strip_suffix('s') == Some(name)
                    || (name == "terminated" && ["done", "terminal"].contains(&other.as_str()))
            }) {
                Some(other) => Err(format!(
                    "there is a column `{other}` but no `{name}`; rename it, to `{name}` or to something unlike it"
                )),
                None => Ok(None),
            },
            (first, None) => Ok(first),
        }
    }

    /// The columns `observation_0`, `observation_1`, …, in that order.
    fn components(&self) -> Result<Vec<usize>, String> {
        let mut found = BTreeMap::new();
        for (at, name) in self.names.iter().enumerate() {
            if name
                .strip_prefix("observation_")
                .and_then(|number| number.parse::<usize>().ok())
                .is_some_and(|number| found.insert(number, at).is_some())
            {
                return Err(format!("two columns are named `{name}`; remove one"));
            }
        }
        match (0..found.len()).find(|number| !found.contains_key(number)) {
            Some(number) => Err(format!("`observation_{number}` is missing; number the columns from 0 without gaps")),
            None => Ok(found.into_values().collect()),
        }
    }
}

/// Reads numbers with either decimal mark, as long as a file keeps to one and leaves no doubt.
#[derive(Default)]
struct Numbers {
    /// The mark that some number has shown to be decimal, and the line of a number that could go either way.
    mark: Option<char>,
    doubt: Option<(usize, String, char)>,
}

impl Numbers {
    fn parse(&mut self, cell: &str, column: &str, line: usize, delimiter: u8) -> Result<f64, String> {
        let plain = if cell.is_ascii() && !cell.contains(',') {
            cell.into()
        } else {
            std::borrow::Cow::from(cell.replace('−', "-").replace(',', "."))
        };
        let Some(value) = plain.parse::<f64>().ok().filter(|value| value.abs() <= 1e30) else {
            let shown: String = cell.chars().take(40).collect();
            return Err(format!(
                "`{column}` is `{shown}`; write a finite number, with no units or thousands separators"
            ));
        };
        if let Some((at, mark)) = cell.char_indices().find(|(_, character)| ",.".contains(*character)) {
            let whole = cell[..at].trim_start_matches(['-', '+', '−']);
            let like_thousands = cell.len() - at == 4 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
            if like_thousands && (mark == ',' || delimiter == b';') {
                self.doubt.get_or_insert_with(|| (line, cell.to_owned(), mark));
            } else if self.mark.replace(mark).is_some_and(|other| other != mark) {
                return Err(format!(
                    "`{column}` is `{cell}`, but other numbers have the other decimal mark; use one throughout"
                ));
            }
        }
        Ok(value)
    }
}

fn flag(cell: &str, column: &str) -> Result<bool, String> {
    match cell.to_lowercase().as_str() {
        "1" | "1.0" | "1,0" | "true" | "yes" | "t" | "y" => Ok(true),
        "" | "0" | "0.0" | "0,0" | "false" | "no" | "f" | "n" => Ok(false),
        _ => Err(format!("`{column}` is `{cell}`; write 1 or 0, or true or false")),
    }
}

/// A name, without the guard against formulas, or the `.0` that a column with gaps gets from pandas.
fn label(cell: &str) -> &str {
    let cell = cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@', '\''])).unwrap_or(cell);
    cell.strip_suffix(".0").or(cell.strip_suffix(",0")).filter(|whole| whole.parse::<i64>().is_ok()).unwrap_or(cell)
}

pub fn read(text: &str, path: &Path) -> Result<Log> {
    let header = Header::find(text, path)?;
    let column = |name| header.column(name).map_err(|cause| Error::at(path, header.lines, cause));
    let [episode, action, reward] = [column("episode")?, column("action")?, column("reward")?];
    let [terminated, truncated, symbol] = [column("terminated")?, column("truncated")?, column("observation")?];
    let [version, discount, shape] = FACTS.map(|name| header.names.iter().position(|other| other == name));
    let components = header.components().map_err(|cause| Error::at(path, header.lines, cause))?;
    if symbol.is_some() && !components.is_empty() {
        return Err(Error::at(path, header.lines, "there is both `observation` and `observation_0`; keep one"));
    }
    let needed = [action, reward, symbol].into_iter().flatten().chain(components.iter().copied()).max().unwrap_or(0);

    let (mut episodes, mut symbols, mut values, mut numbers) =
        (Labels::default(), Labels::default(), Vec::new(), Numbers::default());
    let observations = Observations::Symbols(Labels::default());
    let (actions, lines) = (Labels::default(), Vec::new());
    let mut log = Log {
        actions,
        observations,
        episodes: vec![],
        rewards: vec![],
        terminated: vec![],
        truncated: vec![],
        lines,
        discount: None,
    };
    let (body, mut row, mut byte_shape) = (&text[header.bytes..], csv::StringRecord::new(), None);
    let (mut reader, mut counted) = (records(body, header.delimiter), (0, header.lines + 1));
    while reader.read_record(&mut row).map_err(|error| Error::file(path, error))? {
        let start = row.position().map_or(0, |position| position.byte() as usize);
        let start = start + body.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
        counted = (start, counted.1 + body.as_bytes()[counted.0..start].iter().filter(|&&byte| byte == b'\n').count());
        let line = counted.1;
        let cell = |column: Option<usize>| column.and_then(|column| row.get(column)).map_or("", clean);
        let repeats_header = cell(action).eq_ignore_ascii_case("action")
            && cell(symbol.or(components.first().copied())).to_lowercase().starts_with("observation");
        if row.iter().all(|cell| cell.trim().is_empty())
            || repeats_header
            || (row.len() == 1 && cell(Some(0)).starts_with('#'))
        {
            continue;
        }
        let mut read_row = || -> Result<(), String> {
            let is_reset = cell(action).is_empty();
            if (row.len() <= needed && !is_reset)
                || row.iter().skip(header.names.len()).any(|cell| !cell.trim().is_empty())
            {
                let fix = "check for a cut line, a stray quote, or a decimal comma between commas";
                return Err(format!("this row has {} cells and the header {}; {fix}", row.len(), header.names.len()));
            }
            if cell(action).contains('\n') || cell(symbol).contains('\n') {
                return Err("a quote opens here and is not closed on this line; close or remove it".to_owned());
            }
            let mut number =
                |column: usize| numbers.parse(cell(Some(column)), &header.names[column], line, header.delimiter);
            let mut optional =
                |column: Option<usize>| column.filter(|_| !cell(column).is_empty()).map(&mut number).transpose();
            optional(version)?.map_or(Ok(()), check_version).map_err(|error| error.to_string())?;
            log.discount = log.discount.or(optional(discount)?);
            byte_shape = byte_shape
                .take()
                .or_else(|| cell(shape).split('x').map(|side| side.parse().ok()).collect::<Option<Vec<usize>>>());
            let paid = optional(reward)?;
            log.rewards.push(if is_reset { 0.0 } else { paid.unwrap_or(f64::NAN) });
            components.iter().try_for_each(|&column| number(column).map(|value| values.push(value as f32)))?;
            log.actions.push(label(cell(action)));
            symbols.push(label(cell(symbol)));
            episodes.push(label(cell(episode)));
            log.terminated.push(flag(cell(terminated), "terminated")?);
            log.truncated.push(flag(cell(truncated), "truncated")?);
            log.lines.push(line as u32);
            limits::check("rows", log.lines.len(), limits::STEPS).map_err(|error| error.to_string())
        };
        read_row().map_err(|cause| Error::at(path, line, cause))?;
    }
    if let Some((line, cell, mark)) = numbers.doubt.filter(|doubt| numbers.mark != Some(doubt.2)) {
        return Err(Error::at(
            path,
            line,
            format!(
                "in `{cell}`, `{mark}` may mark decimals or thousands; write it without separators, or with more decimals"
            ),
        ));
    }
    // A reward column that is empty throughout is no reward column.
    let unpaid = |(reward, action): (&f64, &Option<u32>)| reward.is_nan() || action.is_none();
    if log.rewards.iter().zip(&log.actions.cells).all(unpaid) {
        log.rewards.clear();
    } else if let Some(row) = log.rewards.iter().position(|reward| reward.is_nan()) {
        return Err(Error::at(
            path,
            log.lines[row] as usize,
            "`reward` is empty here but not in other rows; write 0 if there was none",
        ));
    }
    // An empty episode cell means the same as above, as in a sheet with merged cells.
    log.episodes = episodes
        .cells
        .iter()
        .scan(0, |last, cell| {
            *last = cell.unwrap_or(*last);
            Some(*last)
        })
        .take(if episode.is_some() { usize::MAX } else { 0 })
        .collect();
    log.observations = observation_column(symbols, values, components.len(), byte_shape, &log.lines, path)?;
    Ok(log)
}

fn observation_column(
    symbols: Labels,
    values: Vec<f32>,
    width: usize,
    byte_shape: Option<Vec<usize>>,
    lines: &[u32],
    path: &Path,
) -> Result<Observations> {
    let is_byte = |value: &f32| value.fract() == 0.0 && (0.0..=255.0).contains(value);
    if let Some(shape) = byte_shape
        .filter(|shape| width > 0 && Space::Bytes(shape.clone()).size() == width && values.iter().all(is_byte))
    {
        return Ok(Observations::Bytes(shape, values.into_iter().map(|value| value as u8).collect()));
    }
    if width > 0 {
        return Ok(Observations::Real(vec![width], values));
    }
    let not_whole = |name: &String| name.replace(',', ".").parse::<f64>().is_ok_and(|number| number.fract() != 0.0);
    let Some(odd) = symbols
        .names
        .iter()
        .position(not_whole)
        .filter(|_| symbols.names.iter().all(|name| name.replace(',', ".").parse::<f64>().is_ok()))
    else {
        return Ok(Observations::Symbols(symbols));
    };
    let row = symbols.cells.iter().position(|&cell| cell == Some(odd as u32)).unwrap_or(0);
    Err(Error::at(
        path,
        lines[row] as usize,
        format!(
            "`observation` holds symbols, and `{}` is not a whole number; for finite real values, name the column `observation_0`",
            symbols.names[odd]
        ),
    ))
}
