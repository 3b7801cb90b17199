//! A model's symbols as a reader knows them: by the names of observations, by what sensors read, or as pictures.

use super::terms;
use super::trace::Trace;
use crate::figures;
use crate::pages::{Table, escape_html, folded, percent, png_address, to_precision};
use psr_gym_core::{Image, Problem, Space};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::encoder::{Codebook, Encoder};
use psr_gym_planning::policy::Member;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// A forecast in words names at most this many groups, and none that is rarer than the second number.
const MOST_NAMED: usize = 3;
const RAREST_NAMED: f64 = 0.05;
/// Of at most so many sensors, a table has a column for the second number.
const MOST_READ: usize = 1000;
const MOST_SENSORS: usize = 5;
/// A cell that the episodes never show counts as seen this often.
const UNSEEN_COUNT: f64 = 0.5;

/// The symbols of a model, in the groups that it treats alike.
pub struct Symbols<'a> {
    pub problem: &'a Problem,
    pub member: &'a Member,
    pub groups: Vec<Group>,
    group_of: Vec<usize>,
    /// How often the episodes show each symbol.
    counts: Vec<f64>,
}

#[derive(Default)]
pub struct Group {
    pub symbols: Vec<usize>,
    pub label: String,
    /// The discrete observations in it.
    pub names: Vec<String>,
    /// The address of the mean image of its first cell.
    picture: Option<String>,
}

/// What one sensor reads, in its own units.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub mean: f64,
    /// The standard deviation.
    pub spread: f64,
}

impl Reading {
    pub fn in_words(self) -> String {
        format!("{} ± {}", to_precision(self.mean, self.spread), to_precision(self.spread, self.spread))
    }
}

impl<'a> Symbols<'a> {
    pub fn new(policy: &'a ModelPolicy, member: &'a Member, trace: &Trace) -> Self {
        let mut counts = vec![UNSEEN_COUNT; member.encoder.symbols()];
        for seen in trace.decisions.iter().filter_map(|decision| decision.seen) {
            counts[member.encoder.nearest(seen)] += 1.0;
        }
        let group_of = grouping(policy, member);
        let mut groups = Vec::new();
        groups.resize_with(group_of.iter().max().map_or(0, |last| last + 1), Group::default);
        group_of.iter().enumerate().for_each(|(symbol, &group)| groups[group].symbols.push(symbol));

        let mut symbols = Self { problem: policy.problem(), member, groups, group_of, counts };
        match &member.encoder {
            Encoder::Table(table) => symbols.name_by_observations(table),
            Encoder::Kernels(book) if is_image(&policy.problem().observations) => symbols.name_by_pictures(book),
            Encoder::Kernels(_) => symbols.name_by_readings(),
        }
        symbols
    }

    fn name_by_observations(&mut self, table: &[u32]) {
        for (observation, &symbol) in table.iter().enumerate() {
            self.groups[self.group_of[symbol as usize]].names.push(terms::symbol(self.problem, observation));
        }
        for group in &mut self.groups {
            group.label = match &group.names[..] {
                [] => "nothing known".to_owned(),
                [only] => only.clone(),
                [first, second] => format!("{first} or {second}"),
                [first, others @ ..] => format!("{first} or {} alike", others.len()),
            };
        }
    }

    fn name_by_pictures(&mut self, book: &Codebook) {
        let space = &self.problem.observations;
        for (number, group) in self.groups.iter_mut().enumerate() {
            group.label = format!("image {number}");
            group.picture = picture(space, &book.means[group.symbols[0] * space.size()..][..space.size()]);
        }
    }

    /// A group is named by the sensor on which it is farthest from the usual, in standard deviations.
    /// Namesakes are numbered.
    fn name_by_readings(&mut self) {
        let mut uses = HashMap::<String, usize>::new();
        let usual = self.readings(self.counts.iter().copied().enumerate());
        for number in 0..self.groups.len() {
            let own = self.readings_of(&self.groups[number]);
            let deviation = |&at: &usize| (own[at].mean - usual[at].mean).abs() / (usual[at].spread + f64::EPSILON);
            let Some(at) = (0..own.len()).max_by(|a, b| deviation(a).total_cmp(&deviation(b))) else { continue };
            let level = to_precision(own[at].mean, usual[at].spread);
            let label = format!("{} ≈ {level}", terms::sensor(self.problem, at));
            self.groups[number].label = match *uses.entry(label.clone()).and_modify(|uses| *uses += 1).or_insert(1) {
                1 => label,
                nth => format!("{label}, kind {nth}"),
            };
        }
    }

    /// Whether observations are the readings of sensors, and not names or images.
    pub fn has_sensors(&self) -> bool {
        self.problem.observations.names().is_none() && !is_image(&self.problem.observations)
    }

    /// What each sensor reads in a mixture of symbols with these `weights`, by the law of total variance.
    pub fn readings(&self, weights: impl Iterator<Item = (usize, f64)> + Clone) -> Vec<Reading> {
        let Encoder::Kernels(book) = &self.member.encoder else { return Vec::new() };
        let size = self.problem.observations.size();
        let cells = weights.filter(|&(symbol, _)| symbol < self.counts.len());
        let total: f64 = cells.clone().map(|(_, weight)| weight).sum();
        let expected = |of_cell: &dyn Fn(usize) -> f64| {
            cells.clone().map(|(symbol, weight)| weight * of_cell(symbol * size)).sum::<f64>() / total
        };
        let reading = |at: usize| {
            let cell_mean = |row: usize| f64::from(book.means[row + at]);
            let cell_spread = |row: usize| book.spreads.get(row + at).copied().map_or(0.0, f64::from);
            let mean = expected(&cell_mean);
            let variance = expected(&|row| (cell_mean(row) - mean).powi(2) + cell_spread(row).powi(2));
            Reading { mean, spread: variance.sqrt() }
        };
        if total > 0.0 && self.has_sensors() { (0..size.min(MOST_READ)).map(reading).collect() } else { Vec::new() }
    }

    fn readings_of(&self, group: &Group) -> Vec<Reading> {
        self.readings(group.symbols.iter().map(|&symbol| (symbol, self.counts[symbol])))
    }

    pub fn label(&self, symbol: usize) -> String {
        self.group_of.get(symbol).map_or("the end".to_owned(), |&group| self.groups[group].label.clone())
    }

    /// The first symbol of each of the likeliest groups, with the group's chance.
    pub fn likeliest(&self, chances: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
        let mut sums = BTreeMap::<usize, f64>::new();
        for (symbol, chance) in chances {
            let first = self.group_of.get(symbol).map_or(symbol, |&group| self.groups[group].symbols[0]);
            *sums.entry(first).or_default() += chance;
        }
        let mut sums = Vec::from_iter(sums);
        sums.sort_by(|a, b| b.1.total_cmp(&a.1));
        let common = sums.iter().skip(1).take_while(|sum| sum.1 >= RAREST_NAMED).count();
        sums.truncate(MOST_NAMED.min(1 + common));
        sums
    }

    pub fn in_words(&self, likeliest: &[(usize, f64)]) -> String {
        let word = |&(symbol, chance): &(usize, f64)| format!("{} ({})", self.label(symbol), percent(chance));
        likeliest.iter().map(word).collect::<Vec<_>>().join(", ")
    }

    /// What the labels of these symbols stand for: their pictures, or all their readings. Names need no key.
    pub fn key(&self, symbols: impl Iterator<Item = usize>) -> String {
        let numbers: BTreeSet<usize> = symbols.filter_map(|symbol| self.group_of.get(symbol).copied()).collect();
        let groups: Vec<&Group> = numbers.into_iter().map(|number| &self.groups[number]).collect();
        if self.has_sensors() && !groups.is_empty() {
            let readings: Vec<Vec<Reading>> = groups.iter().map(|group| self.readings_of(group)).collect();
            let sensors = telling_sensors(&readings);
            let mut table = Table::new(&["label"], 1);
            table.header.extend(sensors.iter().map(|&at| terms::sensor(self.problem, at)));
            for (group, own) in groups.iter().zip(&readings) {
                let cells = sensors.iter().map(|&at| own[at].in_words());
                table.rows.push([group.label.clone()].into_iter().chain(cells).collect());
            }
            return folded("Each label stands for a range of all the readings", &table.html());
        }
        let figure = |group: &&Group| {
            let image = format!("<img class=\"cell\" alt=\"\" src=\"{}\">", group.picture.as_ref()?);
            Some(format!("<figure>{image}<figcaption>{}</figcaption></figure>", escape_html(&group.label)))
        };
        let figures: String = groups.iter().filter_map(figure).collect();
        if figures.is_empty() { figures } else { format!("<div class=\"figures\">{figures}</div>\n") }
    }
}

/// The group of each symbol. Those that were learned as one have exactly the same typical state after them.
fn grouping(policy: &ModelPolicy, member: &Member) -> Vec<usize> {
    let may_be_merged = policy.notes().is_some_and(|notes| notes.choices.contains_key("symbols"));
    let mut known = HashMap::new();
    let group = |symbol: usize| {
        let after = member.model.filter().anchor(symbol);
        let bits: Vec<_> = after.entries().map(|(state, value)| (state, value.to_bits())).collect();
        let next = known.len();
        *known.entry(bits).or_insert(next)
    };
    let symbols = 0..member.encoder.symbols();
    if may_be_merged { symbols.map(group).collect() } else { symbols.collect() }
}

/// The few sensors that best tell some `situations` apart, the best first: by Fisher's ratio of variances.
pub fn telling_sensors(situations: &[Vec<Reading>]) -> Vec<usize> {
    let ratio = |at: usize| {
        let readings = || situations.iter().filter_map(|own| own.get(at));
        let mean = readings().map(|reading| reading.mean).sum::<f64>() / readings().count() as f64;
        let between: f64 = readings().map(|reading| (reading.mean - mean).powi(2)).sum();
        between / (readings().map(|reading| reading.spread.powi(2)).sum::<f64>() + f64::MIN_POSITIVE)
    };
    let ratios: Vec<f64> = (0..situations.iter().map(Vec::len).max().unwrap_or(0)).map(ratio).collect();
    let mut sensors: Vec<usize> = (0..ratios.len()).collect();
    sensors.sort_by(|&a, &b| ratios[b].total_cmp(&ratios[a]));
    sensors.truncate(MOST_SENSORS);
    sensors
}

/// The height, width and channels of a grey or colour image.
pub fn image_shape(space: &Space) -> Option<[usize; 3]> {
    let Space::Bytes(shape) = space else { return None };
    match shape[..] {
        [height, width] => Some([height, width, 1]),
        [height, width, channels @ (1 | 3)] => Some([height, width, channels]),
        _ => None,
    }
}

pub fn is_image(space: &Space) -> bool {
    image_shape(space).is_some()
}

/// The address of an image whose `values` go from 0 to 1, if `space` is one of images.
pub fn picture(space: &Space, values: &[f32]) -> Option<String> {
    let [height, width, channels] = image_shape(space)?;
    let pixels = values.iter().flat_map(|value| std::iter::repeat_n((255.0 * value).round() as u8, 3 / channels));
    Some(png_address(&figures::png(&Image { width, height, pixels: pixels.collect() })))
}
