//! Putting rows in order, and finding where one episode stops and the next starts.

use crate::cells;
use crate::labels::Labels;
use crate::options::Role;
use crate::reading::{Reading, unused_columns};
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::{Table, Texts};
use crate::vocabulary;
use psr_gym_core::Result;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Ordering;

/// A column that would explain a doubt is looked for among this many.
const MOST_EXPLANATIONS: usize = 16;

/// How a row follows the one before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    /// It has another key.
    NewKey,
    /// It has the same key, but an episode has ended.
    NewEpisode,
    Next,
    /// Rows are missing between the two.
    Jump,
}

impl Link {
    pub fn starts_episode(self) -> bool {
        matches!(self, Self::NewKey | Self::NewEpisode)
    }
}

/// A row of the table, in its place.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    row: u32,
    pub link: Link,
}

impl Entry {
    pub fn row(self) -> usize {
        self.row as usize
    }
}

/// The values of the step column, as whole numbers in the same order.
struct Times {
    name: String,
    /// `None` where a cell is missing.
    values: Vec<Option<i64>>,
    /// Whether they are the column's own numbers, so that a difference of 2 means a missing row.
    count_rows: bool,
}

/// Every row, episode by episode.
pub fn arrange(table: &Table, roles: &mut Roles, steps: &Steps, reading: &mut Reading) -> Result<Vec<Entry>> {
    let keys = keys(table, roles, reading)?;
    let mut times = Times::read(table, roles, reading)?;
    let mut entries = group_by_key(0..table.rows, &keys);

    if let Some(known) = &times {
        let (rises, falls) = known.directions(&entries, steps);
        let is_clock = !roles.is_given(Role::Step) && (!known.count_rows || vocabulary::is_clock(&known.name));
        if is_clock && rises > 0 && falls > 0 {
            let fix = format!("to sort by it, add `--columns step={}`", known.name);
            reading.note(format!("`{}` rises and falls, so rows stay in the file's order; {fix}", known.name));
            roles.remove(Role::Step, roles.of(Role::Step)[0]);
            times = None;
        } else if falls > rises {
            reading.note(format!("`{}` falls, so the rows are read from last to first", known.name));
            entries = group_by_key((0..table.rows).rev(), &keys);
        }
        times = times.filter(|_| !is_clock);
    }
    if let Some(times) = &times {
        times.sort(&mut entries, table, steps, reading);
    }
    for at in 1..entries.len() {
        if entries[at].link == Link::Next && (steps.ends[entries[at - 1].row()] || steps.starts[entries[at].row()]) {
            entries[at].link = Link::NewEpisode;
        }
    }
    match &times {
        Some(times) => {
            times.mark_restarts(&mut entries, &Doubts { table, roles, keys: &keys }, steps, reading);
            times.mark_jumps(&mut entries);
        }
        None => Doubts { table, roles, keys: &keys }.warn_of_shared_keys(reading),
    }
    Ok(entries)
}

/// A number for each row, the same where every key column is.
fn keys(table: &Table, roles: &mut Roles, reading: &mut Reading) -> Result<Vec<u32>> {
    let mut keys = vec![0; table.rows];
    for column in roles.of(Role::Episode).to_vec() {
        let (name, labels) = (&table.names[column], Labels::of(table.texts(column)?).with_plain_codes());
        let names_rows = vocabulary::may_name_rows(name) && labels.names.len() == table.rows;
        let measures = 2 * labels.names.len() > table.rows && labels.names.iter().any(|name| is_fraction(name));
        if !roles.is_given(Role::Episode) && (names_rows || measures) {
            roles.remove(Role::Episode, column);
            continue;
        }
        if labels.cells.contains(&None) && !labels.names.is_empty() {
            reading.note(format!("an empty `{name}` is the same as the one above it"));
        }
        if let Some(odd) = odd_key(&labels) {
            let (word, place) = (cells::brief(&labels.names[odd]), table.place(labels.first_row(odd)));
            reading.warn(format!(
                "`{name}` is `{word}` at {place}, which is read as an episode of its own; correct it if it is none"
            ));
        }
        let (mut numbers, mut above) = (FxHashMap::default(), None);
        for (key, cell) in keys.iter_mut().zip(labels.cells) {
            above = cell.or(above);
            let next = numbers.len() as u32;
            *key = *numbers.entry((*key, above)).or_insert(next);
        }
    }
    Ok(keys)
}

/// A key that looks missing, or is the only text among numbers.
fn odd_key(keys: &Labels) -> Option<usize> {
    let texts: Vec<usize> = (0..keys.names.len()).filter(|&key| cells::number(&keys.names[key]).is_none()).collect();
    match texts[..] {
        [only] if keys.names.len() > 2 && keys.counts()[only] == 1 => Some(only),
        _ => texts.into_iter().find(|&key| cells::is_missing(&keys.names[key])),
    }
}

fn is_fraction(cell: &str) -> bool {
    cells::number(cell).is_some_and(|number| number.fract() != 0.0)
}

/// Brings together the rows of each key, which may be interleaved. Keys and rows otherwise keep their order.
fn group_by_key(rows: impl Iterator<Item = usize> + Clone, keys: &[u32]) -> Vec<Entry> {
    let mut sizes = vec![0; keys.iter().max().map_or(0, |&last| last as usize + 1)];
    keys.iter().for_each(|&key| sizes[key as usize] += 1);
    let (mut entries, mut free) = (vec![Entry { row: 0, link: Link::Next }; keys.len()], 0);
    let mut places: Vec<Option<usize>> = vec![None; sizes.len()];
    for row in rows {
        let key = keys[row] as usize;
        let place = places[key].get_or_insert_with(|| {
            entries[free].link = Link::NewKey;
            free += sizes[key];
            free - sizes[key]
        });
        entries[*place].row = row as u32;
        *place += 1;
    }
    entries
}

impl Times {
    fn read(table: &Table, roles: &mut Roles, reading: &mut Reading) -> Result<Option<Self>> {
        let mut parts = Vec::new();
        for column in roles.of(Role::Step).to_vec() {
            let (name, texts) = (&table.names[column], table.texts(column)?);
            match Self::parse(name, texts) {
                Ok(times) => parts.push(times),
                Err(row) => {
                    let cause = format!("`{name}` is `{}`", cells::brief(texts.get(row)));
                    let fix = "to put rows in order, it must hold numbers, or times such as 2024-03-01 14:05:00";
                    if roles.is_given(Role::Step) {
                        return Err(table.error(row, format!("{cause}; {fix}")));
                    }
                    reading.warn(format!("{cause} at {}, so rows stay in the file's order; {fix}", table.place(row)));
                    roles.remove(Role::Step, column);
                }
            }
        }
        Ok(parts.into_iter().reduce(|major, minor| {
            let pairs = major.values.iter().zip(&minor.values).map(|(major, minor)| major.zip(*minor));
            Self { name: format!("{}+{}", major.name, minor.name), values: ranks(pairs.collect()), count_rows: false }
        }))
    }

    /// Whole numbers, other numbers or ISO 8601 times. The error is the first row that is none of these.
    fn parse(name: &str, texts: &Texts) -> Result<Self, usize> {
        fn all<'a, T>(texts: &'a Texts, read: impl Fn(&'a str) -> Option<T>) -> Result<Vec<Option<T>>, usize> {
            let cell =
                |(row, cell)| if cells::is_missing_number(cell) { Ok(None) } else { read(cell).map(Some).ok_or(row) };
            texts.iter().enumerate().map(cell).collect()
        }
        let times = |values, count_rows| Self { name: name.to_owned(), values, count_rows };
        if let Ok(values) = all(texts, |cell| cells::code(cell)?.parse().ok()) {
            return Ok(times(values, true));
        }
        // Flipping the lower bits of negative doubles makes their bits sort as they do.
        let in_order = |number: f64| number.to_bits() as i64 ^ if number < 0.0 { i64::MAX } else { 0 };
        let not_a_number = match all(texts, |cell| cells::number(cell).map(in_order)) {
            Ok(values) => return Ok(times(values, false)),
            Err(row) => row,
        };
        let is_iso = |cell: &&str| {
            let digits_then = |count, mark| {
                cell.as_bytes().get(count) == Some(&mark) && cell.bytes().take(count).all(|byte| byte.is_ascii_digit())
            };
            (digits_then(4, b'-') && cell.as_bytes().get(7) == Some(&b'-')) || digits_then(2, b':')
        };
        all(texts, |cell| Some(cell).filter(is_iso))
            .map(|cells| times(ranks(cells), false))
            .map_err(|row| row.max(not_a_number))
    }

    fn of(&self, entry: Entry) -> Option<i64> {
        self.values[entry.row()]
    }

    /// How often the time rises, and how often it falls, from one row of an episode to the next.
    fn directions(&self, entries: &[Entry], steps: &Steps) -> (usize, usize) {
        let is_edge = |entry: Entry| steps.ends[entry.row()] || steps.starts[entry.row()];
        let (mut rises, mut falls) = (0, 0);
        for pair in
            entries.windows(2).filter(|pair| pair[1].link == Link::Next && !is_edge(pair[0]) && !is_edge(pair[1]))
        {
            let Some((first, second)) = self.of(pair[0]).zip(self.of(pair[1])) else { continue };
            rises += usize::from(second > first);
            falls += usize::from(second < first);
        }
        (rises, falls)
    }

    /// Sorts the rows of each key, unless two of them have the same time: they are then not one episode.
    fn sort(&self, entries: &mut [Entry], table: &Table, steps: &Steps, reading: &mut Reading) {
        // The row of a reset may share the first step's time, or have none.
        let place = |entry: &Entry| (self.of(*entry), steps.has_action(entry.row()));
        let (mut moved, mut untimed) = (false, None);
        for group in entries.chunk_by_mut(|_, next| next.link != Link::NewKey) {
            let lacking =
                group.iter().enumerate().find(|(at, entry)| matches!(place(entry), (None, acts) if acts || *at > 0));
            untimed = untimed.or(lacking.map(|(_, entry)| entry.row()));
            if lacking.is_some() || group.is_sorted_by_key(place) {
                continue;
            }
            let mut sorted = group.to_vec();
            sorted.sort_by_key(place);
            if sorted.windows(2).all(|pair| place(&pair[0]) != place(&pair[1])) {
                group.iter_mut().zip(sorted).for_each(|(entry, sorted)| entry.row = sorted.row);
                moved = true;
            }
        }
        if moved {
            reading.note(format!("rows were put in the order of `{}`", self.name));
        }
        if let Some(row) = untimed.filter(|&row| steps.has_action(row)) {
            let cause = format!("`{}` is missing at {}", self.name, table.place(row));
            reading.warn(format!("{cause}, so that episode stays in the file's order; fill it in"));
        }
    }

    /// Starts a new episode wherever the time falls, and warns of that and of repeats.
    fn mark_restarts(&self, entries: &mut [Entry], doubts: &Doubts, steps: &Steps, reading: &mut Reading) {
        let (mut restarts, mut repeats) = (Vec::new(), Vec::new());
        for at in 1..entries.len() {
            let (before, entry) = (entries[at - 1], entries[at]);
            let Some((first, second)) = self.of(before).zip(self.of(entry)).filter(|_| entry.link == Link::Next) else {
                continue;
            };
            match second.cmp(&first) {
                Ordering::Less => {
                    entries[at].link = Link::NewEpisode;
                    restarts.push([before.row(), entry.row()]);
                }
                Ordering::Equal if steps.has_action(before.row()) && steps.has_action(entry.row()) => {
                    repeats.push([before.row(), entry.row()]);
                }
                _ => {}
            }
        }
        let cases = [
            (restarts, "restarts", "a new episode is taken to start there"),
            (repeats, "repeats", "those rows are read as one episode, in the file's order"),
        ];
        for (pairs, verb, outcome) in cases.into_iter().filter(|case| !case.0.is_empty()) {
            let (name, place) = (&self.name, doubts.table.place(pairs[0][1]));
            let fix = match doubts.explain(&pairs) {
                Some(column) => format!("`{}` would explain it: {}", doubts.table.names[column], doubts.advice(column)),
                None => {
                    "remove rows that are there twice, or name the episodes with `--columns episode=NAME`".to_owned()
                }
            };
            reading.warn(format!(
                "`{name}` {verb} inside an episode ({} times, first at {place}), and {outcome}; {fix}",
                pairs.len()
            ));
        }
    }

    /// Where the step usually rises by 1, a larger rise means that rows are missing.
    fn mark_jumps(&self, entries: &mut [Entry]) {
        let rise = |pair: &[Entry]| {
            Some(self.of(pair[1])?.saturating_sub(self.of(pair[0])?)).filter(|_| pair[1].link == Link::Next)
        };
        let rises = || entries.windows(2).filter_map(rise).filter(|&rise| rise > 0);
        if !self.count_rows || 2 * rises().filter(|&rise| rise == 1).count() <= rises().count() {
            return;
        }
        for at in 1..entries.len() {
            if rise(&entries[at - 1..=at]) > Some(1) {
                entries[at].link = Link::Jump;
            }
        }
    }
}

/// Each value's place among the distinct values.
fn ranks<T: Ord + Copy>(values: Vec<Option<T>>) -> Vec<Option<i64>> {
    let mut distinct: Vec<T> = values.iter().flatten().copied().collect();
    distinct.sort_unstable();
    distinct.dedup();
    values.iter().map(|value| distinct.binary_search(value.as_ref()?).ok().map(|rank| rank as i64)).collect()
}

/// Looks among the ignored columns for one that tells apart rows which share a key.
struct Doubts<'a> {
    table: &'a Table,
    roles: &'a Roles,
    keys: &'a [u32],
}

impl Doubts<'_> {
    fn candidates(&self) -> impl Iterator<Item = (usize, &Texts)> {
        let unused = unused_columns(self.table, self.roles).into_iter();
        unused.filter_map(|column| Some((column, self.table.columns[column].texts()?))).take(MOST_EXPLANATIONS)
    }

    /// The column with fewest values that differs within most of these pairs of rows. One that differs from row to row explains nothing.
    fn explain(&self, pairs: &[[usize; 2]]) -> Option<usize> {
        let differs = |texts: &Texts| pairs.iter().filter(|pair| texts.get(pair[0]) != texts.get(pair[1])).count();
        let fitting = self.candidates().filter(|(_, texts)| 10 * differs(texts) >= 9 * pairs.len());
        let sized = fitting.map(|(column, texts)| (texts.iter().collect::<FxHashSet<_>>().len(), column));
        sized.filter(|&(values, _)| 2 * values <= self.table.rows).min().map(|(_, column)| column)
    }

    fn advice(&self, column: usize) -> String {
        let key = self.table.name_of(&[self.roles.of(Role::Episode), &[column]].concat());
        format!("if it tells episodes apart, add `--columns episode={key}`")
    }

    /// Warns if a key comes back after other keys, and an ignored column changes just then.
    fn warn_of_shared_keys(&self, reading: &mut Reading) {
        let (mut last_rows, mut returns) = (FxHashMap::default(), Vec::new());
        let mut start = 0;
        for run in self.keys.chunk_by(|a, b| a == b) {
            returns.extend(last_rows.insert(run[0], start + run.len() - 1).map(|earlier| [earlier, start]));
            start += run.len();
        }
        // Episodes that ran side by side come back at every row.
        if returns.is_empty() || 2 * returns.len() > self.keys.len() {
            return;
        }
        let is_steady = |&column: &usize| {
            let texts = self.table.columns[column].texts();
            let changes = |row: usize| texts.is_some_and(|texts| texts.get(row - 1) != texts.get(row));
            !(1..self.keys.len()).any(|row| self.keys[row - 1] == self.keys[row] && changes(row))
        };
        if let Some(column) = self.explain(&returns).filter(is_steady) {
            let (key, name) = (self.table.name_of(self.roles.of(Role::Episode)), &self.table.names[column]);
            let cause =
                format!("a value of `{key}` comes back at {} with another `{name}`", self.table.place(returns[0][1]));
            reading.warn(format!("{cause}, and those rows are read as one episode; {}", self.advice(column)));
        }
    }
}
