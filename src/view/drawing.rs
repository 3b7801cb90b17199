//! A small directed graph as SVG.

use super::layout::{self, Point, between, direction, length, moved};
use crate::figures::chart::PALETTE;
use crate::pages::{escape_html, shortened};

/// In pixels: the distance between neighbours across and down, the room around the outermost centres, and half of a node's size.
const WIDE_SPACING: Point = (300.0, 200.0);
const TALL_SPACING: Point = (290.0, 230.0);
const MARGIN: Point = (125.0, 60.0);
const RADII: Point = (64.0, 32.0);
/// With more arrows, the area grows in proportion.
const UNCROWDED_ARROWS: f64 = 10.0;
/// How far an arrow swings out to pass another that comes back, if it runs across and if it runs down.
const SWING: Point = (32.0, 80.0);
/// About the size of a character.
const CHARACTER: Point = (7.2, 14.0);
const NODE_CHARACTERS: usize = 16;
const ARROW_CHARACTERS: usize = 22;
const MOST_LINES: usize = 3;
/// The shares of the way along an arrow at which its label may stand, the best first.
const LABEL_PLACES: [f64; 7] = [0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74];
/// The points of an arrow that labels try to keep clear of.
const ARROW_POINTS: usize = 24;

/// A name, which may be shortened, and what follows it, which never is.
pub type Line = (String, String);

#[derive(Default)]
pub struct Drawing {
    pub nodes: Vec<Node>,
    pub arrows: Vec<Arrow>,
}

pub struct Node {
    pub lines: Vec<Line>,
    pub is_start: bool,
}

/// Between two different nodes.
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub lines: Vec<Line>,
}

/// The control points of a cubic Bézier curve.
struct Curve([Point; 4]);

#[derive(Clone, Copy)]
struct Area {
    centre: Point,
    radii: Point,
}

impl Drawing {
    /// It is drawn twice: lying for a wide window, and standing for a narrow one.
    pub fn svg(&self) -> String {
        let links: Vec<(usize, usize)> = self.arrows.iter().map(|arrow| (arrow.from, arrow.to)).collect();
        let lying = layout::places(self.nodes.len(), &links);
        let standing: Vec<Point> = lying.iter().map(|&(x, y)| (y, x)).collect();
        self.drawn(&lying, WIDE_SPACING, "wide") + &self.drawn(&standing, TALL_SPACING, "tall")
    }

    fn drawn(&self, places: &[Point], spacing: Point, class: &str) -> String {
        let left = places.iter().map(|place| place.0).fold(f64::MAX, f64::min);
        let top = places.iter().map(|place| place.1).fold(f64::MAX, f64::min);
        let stretch = (self.arrows.len() as f64 / UNCROWDED_ARROWS).sqrt().max(1.0);
        let spacing = (stretch * spacing.0, stretch * spacing.1);
        let in_pixels = |&(x, y): &Point| (MARGIN.0 + spacing.0 * (x - left), MARGIN.1 + spacing.1 * (y - top));
        let places: Vec<Point> = places.iter().map(in_pixels).collect();
        let width = MARGIN.0 + places.iter().map(|place| place.0).fold(0.0, f64::max);
        let height = MARGIN.1 + places.iter().map(|place| place.1).fold(0.0, f64::max);

        let curves: Vec<Curve> = self.arrows.iter().map(|arrow| self.curve(arrow, &places)).collect();
        let paths: String = curves.iter().enumerate().map(|(own, curve)| curve.svg(&colour(own))).collect();
        let nodes: String = self.nodes.iter().zip(&places).map(|(node, &place)| node.svg(place)).collect();
        let labels = self.labels(&curves, &places);
        let size = format!("width=\"{width:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\"");
        format!("<svg class=\"graph {class}\" role=\"img\" {size}>\n{paths}{nodes}{labels}</svg>\n")
    }

    fn curve(&self, arrow: &Arrow, places: &[Point]) -> Curve {
        let (from, to) = (places[arrow.from], places[arrow.to]);
        let (way, span) = (direction(from, to), length(between(from, to)));
        let swung = |swing: f64| {
            let controls = [0.3, 0.7].map(|along| moved(moved(from, way, along * span), (way.1, -way.0), swing));
            Curve([on_rim(from, controls[0]), controls[0], controls[1], on_rim(to, controls[1])])
        };
        let has_return = self.arrows.iter().any(|other| (other.to, other.from) == (arrow.from, arrow.to));
        let passing = length((SWING.0 * way.0, SWING.1 * way.1));

        // It bends further to go around a node that is in its way.
        let others = places.iter().filter(|&&place| place != from && place != to);
        let nodes: Vec<Area> = others.map(|&centre| Area { centre, radii: RADII }).collect();
        let crossings =
            |curve: &Curve| curve.points().filter(|&point| nodes.iter().any(|node| node.holds(point))).count();
        let swings = if has_return { [1.0, 1.5, 2.2] } else { [0.0, 2.2, -2.2] };
        swings.into_iter().map(|times| swung(times * passing)).min_by_key(crossings).unwrap_or_else(|| swung(0.0))
    }

    /// Each label is a box on its own arrow, where it covers least of the nodes, the other labels and the other arrows.
    fn labels(&self, curves: &[Curve], places: &[Point]) -> String {
        let mut taken: Vec<Area> = places.iter().map(|&centre| Area { centre, radii: RADII }).collect();
        let mut svg = String::new();
        for (own, (arrow, curve)) in self.arrows.iter().zip(curves).enumerate() {
            let lines = fitted(&arrow.lines, ARROW_CHARACTERS);
            let longest = lines.iter().map(|line| line.chars().count()).max().unwrap_or(0);
            let radii = (CHARACTER.0 * (longest + 1) as f64 / 2.0, CHARACTER.1 * lines.len() as f64 / 2.0 + 2.0);
            let covered = |area: &Area| {
                let others = curves.iter().enumerate().filter(|&(other, _)| other != own);
                let crossed = others.filter(|(_, other)| other.points().any(|point| area.holds(point)));
                (taken.iter().filter(|other| area.meets(other)).count(), crossed.count())
            };
            let candidates = LABEL_PLACES.map(|along| Area { centre: curve.at(along), radii });
            let area = candidates.into_iter().min_by_key(covered).unwrap_or(candidates[0]);
            taken.push(area);

            let (x, y) = (area.centre.0 - radii.0, area.centre.1 - radii.1);
            let size = format!("width=\"{:.0}\" height=\"{:.0}\"", 2.0 * radii.0, 2.0 * radii.1);
            let label = text(&arrow.lines, area.centre, ARROW_CHARACTERS, "beside");
            svg += &format!("<rect {} x=\"{x:.0}\" y=\"{y:.0}\" {size} rx=\"4\"/>{label}\n", colour(own));
        }
        svg
    }
}

impl Node {
    fn svg(&self, (x, y): Point) -> String {
        let (class, (rx, ry)) = (if self.is_start { "start" } else { "node" }, RADII);
        let label = text(&self.lines, (x, y), NODE_CHARACTERS, "inside");
        format!("<ellipse class=\"{class}\" cx=\"{x:.0}\" cy=\"{y:.0}\" rx=\"{rx}\" ry=\"{ry}\"/>{label}\n")
    }
}

impl Curve {
    fn at(&self, along: f64) -> Point {
        let rest = 1.0 - along;
        let weights = [rest.powi(3), 3.0 * rest * rest * along, 3.0 * rest * along * along, along.powi(3)];
        self.0.into_iter().zip(weights).fold((0.0, 0.0), |sum, (point, weight)| moved(sum, point, weight))
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        (0..=ARROW_POINTS).map(|step| self.at(step as f64 / ARROW_POINTS as f64))
    }

    fn svg(&self, colour: &str) -> String {
        const HEAD: Point = (12.0, 5.0);
        let (tip, back) = (self.0[3], direction(self.0[3], self.at(0.9)));
        let barb = |side: f64| moved(moved(tip, back, HEAD.0), (back.1, -back.0), side * HEAD.1);
        let written = |(x, y): Point| format!("{x:.0},{y:.0}");
        let [start, first, second, end] = self.0.map(written);
        let head = [tip, barb(1.0), barb(-1.0)].map(written).join(" ");
        format!("<path {colour} d=\"M{start} C{first} {second} {end}\"/><polygon {colour} points=\"{head}\"/>\n")
    }
}

impl Area {
    fn holds(&self, point: Point) -> bool {
        self.meets(&Self { centre: point, radii: (0.0, 0.0) })
    }

    fn meets(&self, other: &Self) -> bool {
        let (across, down) = between(self.centre, other.centre);
        across.abs() < self.radii.0 + other.radii.0 && down.abs() < self.radii.1 + other.radii.1
    }
}

/// The attribute that gives an arrow and its label a colour of their own, so that where two cross it is clear which is whose.
fn colour(arrow: usize) -> String {
    let [red, green, blue] = PALETTE[arrow % PALETTE.len()];
    format!("color=\"rgb({red},{green},{blue})\"")
}

/// At most a few lines, each of at most so many `characters`.
fn fitted(lines: &[Line], characters: usize) -> Vec<String> {
    let fit = |(name, rest): &Line| shortened(name, characters.saturating_sub(rest.chars().count()).max(4)) + rest;
    let mut shown: Vec<String> = lines.iter().take(MOST_LINES).map(fit).collect();
    if lines.len() > MOST_LINES {
        shown[MOST_LINES - 1] = format!("and {} more", lines.len() + 1 - MOST_LINES);
    }
    shown
}

/// Lines centred on a point. What is cut off shows when the pointer rests on them.
fn text(lines: &[Line], (x, y): Point, characters: usize, class: &str) -> String {
    let shown = fitted(lines, characters);
    let span = |(row, line): (usize, &String)| {
        let y = y + CHARACTER.1 * (row as f64 + 0.8 - shown.len() as f64 / 2.0);
        format!("<tspan x=\"{x:.0}\" y=\"{y:.0}\">{}</tspan>", escape_html(line))
    };
    let spans: String = shown.iter().enumerate().map(span).collect();
    let whole: Vec<String> = lines.iter().map(|(name, rest)| format!("{name}{rest}")).collect();
    format!("<text class=\"{class}\"><title>{}</title>{spans}</text>", escape_html(&whole.join("\n")))
}

/// Where the line from a node's centre to `towards` leaves the node.
fn on_rim(centre: Point, towards: Point) -> Point {
    let way = direction(centre, towards);
    moved(centre, way, 1.0 / length((way.0 / RADII.0, way.1 / RADII.1)))
}
