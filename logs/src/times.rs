//! The values of a step column: counts, other numbers, or dates and times.

use crate::cells;
use crate::table::Texts;
use chrono::format::{Item, Parsed, StrftimeItems, parse};
use chrono::{NaiveDate, NaiveTime, Timelike};

/// The ways to write a day. The last two can be told apart only by a number above 12.
const DATES: [&str; 9] =
    ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %B %Y", "%d-%b-%Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y"];
const AMBIGUOUS_DATES: usize = 2;
const CLOCK_TIMES: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    /// The column's own whole numbers.
    Count,
    /// Reals, as bits that sort as they do.
    Real,
    Microseconds,
    /// Places in an order, whose differences mean nothing.
    Rank,
}

/// The values of a step column, as whole numbers in the same order.
pub struct Times {
    pub name: String,
    /// `None` where a cell is missing.
    pub values: Vec<Option<i64>>,
    pub scale: Scale,
}

impl Times {
    /// The error is the first row that cannot be read as those before it were.
    pub fn parse(name: &str, texts: &Texts) -> Result<Self, usize> {
        let times = |scale| move |values| Self { name: name.to_owned(), values, scale };
        all(texts, |cell| cells::code(cell)?.parse().ok())
            .map(times(Scale::Count))
            .or_else(|_| {
                all(texts, |cell| cells::number(cell).map(|number| flipped((number + 0.0).to_bits() as i64)))
                    .map(times(Scale::Real))
            })
            .or_else(|not_a_number| {
                instants(texts).map(times(Scale::Microseconds)).map_err(|row| row.max(not_a_number))
            })
    }

    /// The order by `self`, and then by `minor`.
    pub fn then(self, minor: Self) -> Self {
        let pairs = self.values.iter().zip(&minor.values).map(|(major, minor)| major.zip(*minor));
        Self { name: format!("{}+{}", self.name, minor.name), values: ranks(pairs.collect()), scale: Scale::Rank }
    }

    /// How much later one row is than another, if that has a meaning.
    pub fn between(&self, earlier: usize, later: usize) -> Option<f64> {
        let (earlier, later) = self.values[earlier].zip(self.values[later])?;
        let real = |bits: i64| f64::from_bits(flipped(bits) as u64);
        match self.scale {
            Scale::Count | Scale::Microseconds => Some(later.saturating_sub(earlier) as f64),
            Scale::Real => Some(real(later) - real(earlier)),
            Scale::Rank => None,
        }
    }
}

/// Flipping the lower bits of negative doubles makes their bits sort as they do. Doing it twice undoes it.
fn flipped(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

fn all(texts: &Texts, mut read: impl FnMut(&str) -> Option<i64>) -> Result<Vec<Option<i64>>, usize> {
    let cell = |(row, cell)| if cells::is_missing_number(cell) { Ok(None) } else { read(cell).map(Some).ok_or(row) };
    texts.iter().enumerate().map(cell).collect()
}

/// Each value's place among the distinct values.
fn ranks<T: Ord + Copy>(values: Vec<Option<T>>) -> Vec<Option<i64>> {
    let mut distinct: Vec<T> = values.iter().flatten().copied().collect();
    distinct.sort_unstable();
    distinct.dedup();
    values.iter().map(|value| distinct.binary_search(value.as_ref()?).ok().map(|rank| rank as i64)).collect()
}

/// Microseconds, by the one way of writing a day that fits every cell.
fn instants(texts: &Texts) -> Result<Vec<Option<i64>>, usize> {
    let read = |date: Option<&str>| {
        let mut reader = InstantReader::new(date);
        all(texts, |cell| reader.read(cell))
    };
    let mut farthest = match read(None) {
        Ok(clock_times) => return Ok(across_midnight(clock_times)),
        Err(row) => row,
    };
    let (clear, ambiguous) = DATES.split_at(DATES.len() - AMBIGUOUS_DATES);
    for date in clear {
        match read(Some(date)) {
            Ok(values) => return Ok(values),
            Err(row) => farthest = farthest.max(row),
        }
    }
    match (read(Some(ambiguous[0])), read(Some(ambiguous[1]))) {
        // Either will do if both give one order. The shorter span then has the likelier distances.
        (Ok(day_first), Ok(month_first)) => {
            let order = ranks(day_first.clone());
            let span = |values: &[Option<i64>]| {
                values.iter().flatten().max().zip(values.iter().flatten().min()).map(|(last, first)| last - first)
            };
            let differing = order.iter().zip(ranks(month_first.clone())).position(|(one, other)| *one != other);
            differing.map_or(Ok(if span(&day_first) <= span(&month_first) { day_first } else { month_first }), Err)
        }
        (Ok(values), Err(_)) | (Err(_), Ok(values)) => Ok(values),
        (Err(first), Err(second)) => Err(farthest.max(first).max(second)),
    }
}

/// Times of day that only rise, but for going from the evening to the morning, go on into the next day.
fn across_midnight(values: Vec<Option<i64>>) -> Vec<Option<i64>> {
    let mut unwrapped = values.clone();
    let (mut days, mut last) = (0, 0);
    for value in unwrapped.iter_mut().flatten() {
        if *value < last && last - *value < MICROSECONDS_PER_DAY / 2 {
            return values;
        }
        days += i64::from(*value < last);
        last = *value;
        *value += days * MICROSECONDS_PER_DAY;
    }
    unwrapped
}

/// Reads a day that is written in one way, then any time of day, then any offset from UTC.
struct InstantReader {
    date: Option<Vec<Item<'static>>>,
    /// The one that last fitted comes first.
    clock_times: Vec<Vec<Item<'static>>>,
    /// Whether the cells have offsets. A time without one cannot be compared with a time that has one.
    has_offsets: Option<bool>,
}

impl InstantReader {
    fn new(date: Option<&str>) -> Self {
        let items = |format: &str| StrftimeItems::new(format).parse_to_owned().expect("the formats are fixed");
        let with_offsets = CLOCK_TIMES.iter().flat_map(|time| [items(time), items(&format!("{time} %#z"))]);
        Self { date: date.map(items), clock_times: with_offsets.collect(), has_offsets: None }
    }

    fn read(&mut self, cell: &str) -> Option<i64> {
        let mut rest = cell;
        let mut day = NaiveDate::default();
        if let Some(date) = &self.date {
            let mut parsed = Parsed::new();
            rest = chrono::format::parse_and_remainder(&mut parsed, cell, date.iter()).ok()?;
            // A year of two digits would take the place of a day.
            day = parsed.to_naive_date().ok().filter(|_| parsed.year() >= Some(1000))?;
            rest = rest.trim_start_matches(['T', ' ', '_', ',']);
        }
        let (time, offset) = if rest.is_empty() { (NaiveTime::MIN, None) } else { self.clock_time(rest)? };
        if !rest.is_empty() && *self.has_offsets.get_or_insert(offset.is_some()) != offset.is_some() {
            return None;
        }
        let seconds = i64::from(time.num_seconds_from_midnight()) - i64::from(offset.unwrap_or(0));
        let days = (day - NaiveDate::default()).num_days();
        Some(days * MICROSECONDS_PER_DAY + seconds * 1_000_000 + i64::from(time.nanosecond() / 1000))
    }

    fn clock_time(&mut self, text: &str) -> Option<(NaiveTime, Option<i32>)> {
        // A zone's name in brackets follows its offset, and some locales put a comma before fractions of a second.
        let text = text.split('[').next()?.replace("UTC", "Z").replace("GMT", "Z").replace(',', ".");
        let (at, parsed) = self.clock_times.iter().enumerate().find_map(|(at, items)| {
            let mut parsed = Parsed::new();
            parse(&mut parsed, &text, items.iter()).ok().map(|()| (at, parsed))
        })?;
        self.clock_times.swap(0, at);
        Some((parsed.to_naive_time().ok()?, parsed.offset()))
    }
}
