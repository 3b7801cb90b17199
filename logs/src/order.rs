//! Putting rows in order, and finding where one episode stops and the next starts.

use crate::cells;
use crate::labels::Labels;
use crate::options::Role;
use crate::reading::{Reading, unused_columns};
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::{Table, Texts};
use crate::times::{Scale, Times};
use crate::vocabulary;
use psr_gym_core::{Result, text};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Ordering;

/// A column that would explain a doubt is looked for among this many.
const MOST_EXPLANATIONS: usize = 16;
/// Times are regular if this share of the rows follow at the usual interval, to within the second share of it.
const REGULAR_SHARE: f64 = 0.9;
const JITTER: f64 = 0.15;
/// Rows are then missing where this many intervals pass.
const HOLE_INTERVALS: f64 = 1.75;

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

/// Every row, episode by episode.
pub fn arrange(table: &Table, roles: &mut Roles, steps: &Steps, reading: &mut Reading) -> Result<Vec<Entry>> {
    let keys = keys(table, roles, reading)?;
    let mut times = Times::read(table, roles, reading)?;
    let mut entries = group_by_key(0..table.rows, &keys);

    // A clock that the user did not name may be no order at all, as a reaction time is not. So rows are never sorted by one.
    let is_clock = |times: &Times| times.scale != Scale::Count || vocabulary::is_clock(&times.name);
    let is_unnamed_clock = !roles.is_given(Role::Step) && times.as_ref().is_some_and(is_clock);
    if let Some(known) = &times {
        let (rises, falls) = known.directions(&entries, steps);
        if is_unnamed_clock && rises > 0 && falls > 0 {
            let fix = format!("to sort by it, add `--columns step={}`", known.name);
            reading.note(format!("`{}` rises and falls, so rows stay in the file's order; {fix}", known.name));
            roles.remove(Role::Step, roles.of(Role::Step)[0]);
            times = None;
        } else if falls > rises {
            reading.note(format!("`{}` falls, so the rows are read from last to first", known.name));
            entries = group_by_key((0..table.rows).rev(), &keys);
        }
    }
    let counter = times.as_ref().filter(|_| !is_unnamed_clock);
    if let Some(counter) = counter {
        counter.sort(&mut entries, table, steps, reading);
    }
    for at in 1..entries.len() {
        if entries[at].link == Link::Next && (steps.ends[entries[at - 1].row()] || steps.starts[entries[at].row()]) {
            entries[at].link = Link::NewEpisode;
        }
    }
    let doubts = Doubts { table, roles, keys: &keys };
    match counter {
        Some(counter) => counter.mark_restarts(&mut entries, &doubts, steps, reading),
        None => doubts.warn_of_shared_keys(reading),
    }
    if let Some(times) = &times {
        times.mark_jumps(&mut entries, counter.is_some());
    }
    Ok(entries)
}

/// A number for each row, the same where its file and every key column are.
fn keys(table: &Table, roles: &mut Roles, reading: &mut Reading) -> Result<Vec<u32>> {
    let mut keys: Vec<u32> = (0..table.rows).map(|row| table.file_of(row) as u32).collect();
    for column in roles.of(Role::Episode).to_vec() {
        let name = &table.names[column];
        let labels =
            Labels::of(table.texts(column)?).renamed(|key| Some(text::normalised(key).into())).with_plain_codes();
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
                    let fix = "to put rows in order, it must hold numbers, or times that are all written in one way that leaves no doubt, such as 2024-03-01 14:05:00";
                    if roles.is_given(Role::Step) {
                        return Err(table.error(row, format!("{cause}; {fix}")));
                    }
                    reading.warn(format!("{cause} at {}, so rows stay in the file's order; {fix}", table.place(row)));
                    roles.remove(Role::Step, column);
                }
            }
        }
        Ok(parts.into_iter().reduce(Self::then))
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

    /// Rows are missing where a counter that usually rises by 1 rises by more, and in a hole among regular times.
    fn mark_jumps(&self, entries: &mut [Entry], is_counter: bool) {
        let rise = |pair: &[Entry]| self.between(pair[0].row(), pair[1].row()).filter(|_| pair[1].link == Link::Next);
        let mut rises: Vec<f64> = entries.windows(2).filter_map(rise).filter(|&rise| rise > 0.0).collect();
        let count = rises.len();
        if count == 0 {
            return;
        }
        let usual = *rises.select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1;
        let regular = rises.iter().filter(|&rise| (rise - usual).abs() <= JITTER * usual).count();
        let counts_rows = is_counter && self.scale == Scale::Count && usual == 1.0 && 2 * regular > count;
        if !counts_rows && (regular as f64) < REGULAR_SHARE * count as f64 {
            return;
        }
        for at in 1..entries.len() {
            if rise(&entries[at - 1..=at]) >= Some(HOLE_INTERVALS * usual) {
                entries[at].link = Link::Jump;
            }
        }
    }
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
