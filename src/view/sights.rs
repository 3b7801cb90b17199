//! Observations as a reader sees them: names for a model's symbols, and pictures of images.

use crate::figures;
use crate::pages::{percent, png_address};
use psr_gym_core::{Image, Space};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::policy::Member;
use std::collections::{BTreeMap, HashMap};

/// A forecast in words names at most this many groups, and none that is rarer than the second number.
const MOST_NAMED: usize = 3;
const RAREST_NAMED: f64 = 0.05;

/// The symbols of a model, in the groups that it treats alike.
pub struct Sights {
    pub groups: Vec<Group>,
    group_of: Vec<usize>,
}

#[derive(Default)]
pub struct Group {
    pub symbols: Vec<usize>,
    /// The observations in it, or for a continuum the cells that were cut from that.
    pub names: Vec<String>,
    /// The mean image of its first cell, as HTML.
    pub picture: Option<String>,
}

impl Group {
    pub fn label(&self) -> String {
        match &self.names[..] {
            [] => "unseen".to_owned(),
            [only] => only.clone(),
            [first, others @ ..] => format!("{first} +{}", others.len()),
        }
    }
}

impl Sights {
    pub fn new(policy: &ModelPolicy, member: &Member) -> Self {
        // Symbols that were learned as one have exactly the same typical state after them.
        let may_be_merged = policy.notes().is_some_and(|notes| notes.choices.contains_key("symbols"));
        let (mut sights, mut known) = (Self { groups: Vec::new(), group_of: Vec::new() }, HashMap::new());
        for symbol in 0..member.encoder.symbols() {
            let after = member.model.filter().anchor(symbol);
            let bits: Vec<_> = after.entries().map(|(state, value)| (state, value.to_bits())).collect();
            let group = if may_be_merged { *known.entry(bits).or_insert(sights.groups.len()) } else { symbol };
            sights.groups.resize_with(sights.groups.len().max(group + 1), Group::default);
            sights.groups[group].symbols.push(symbol);
            sights.group_of.push(group);
        }

        let space = &policy.problem().observations;
        match &member.encoder {
            Encoder::Table(table) => {
                for (&symbol, name) in table.iter().zip(space.names().unwrap_or_default()) {
                    sights.groups[sights.group_of[symbol as usize]].names.push(name.clone());
                }
            }
            Encoder::Kernels(book) => {
                for group in &mut sights.groups {
                    group.names = group.symbols.iter().map(|symbol| format!("cell {symbol}")).collect();
                    let mean = &book.means[group.symbols[0] * space.size()..][..space.size()];
                    group.picture =
                        picture(space, mean).map(|address| format!("<img class=\"cell\" alt=\"\" src=\"{address}\">"));
                }
            }
        }
        sights
    }

    /// The group of a symbol. That for the end of an episode has none.
    pub fn of(&self, symbol: usize) -> Option<&Group> {
        self.group_of.get(symbol).map(|&group| &self.groups[group])
    }

    pub fn label(&self, symbol: usize) -> String {
        self.of(symbol).map_or("the end".to_owned(), Group::label)
    }

    /// The first symbol of each of the likeliest groups, with the group's chance.
    pub fn likeliest(&self, chances: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
        let mut sums = BTreeMap::<usize, f64>::new();
        for (symbol, chance) in chances {
            *sums.entry(self.of(symbol).map_or(symbol, |group| group.symbols[0])).or_default() += chance;
        }
        let mut sums = Vec::from_iter(sums);
        sums.sort_by(|a, b| b.1.total_cmp(&a.1));
        let common = sums.iter().skip(1).take_while(|sum| sum.1 >= RAREST_NAMED).count();
        sums.truncate(MOST_NAMED.min(1 + common));
        sums
    }

    pub fn in_words(&self, likeliest: &[(usize, f64)]) -> String {
        let word = |&(symbol, chance): &(usize, f64)| format!("{} {}", self.label(symbol), percent(chance));
        likeliest.iter().map(word).collect::<Vec<_>>().join(", ")
    }

    /// The pictures of these symbols, each with its name. It is empty unless observations are images.
    pub fn gallery(&self, symbols: impl Iterator<Item = usize>) -> String {
        let groups: BTreeMap<usize, &Group> = symbols.filter_map(|symbol| Some((symbol, self.of(symbol)?))).collect();
        let figure = |group: &&Group| {
            Some(format!("<figure>{}<figcaption>{}</figcaption></figure>", group.picture.as_ref()?, group.label()))
        };
        format!("<div class=\"figures\">{}</div>\n", groups.values().filter_map(figure).collect::<String>())
    }
}

/// The address of an image whose `values` go from 0 to 1, if `space` is one of grey or colour images.
pub fn picture(space: &Space, values: &[f32]) -> Option<String> {
    let Space::Bytes(shape) = space else { return None };
    let (height, width, channels) = match shape[..] {
        [height, width] => (height, width, 1),
        [height, width, channels @ (1 | 3)] => (height, width, channels),
        _ => return None,
    };
    let pixels = values.iter().flat_map(|value| std::iter::repeat_n((255.0 * value).round() as u8, 3 / channels));
    Some(png_address(&figures::png(&Image { width, height, pixels: pixels.collect() })))
}
