//! A small directed graph as SVG. Nodes are placed by stress majorisation (Gansner, Koren and North 2004).

use crate::pages::{escape_html, shortened};

type Point = (f64, f64);

const LAYOUT_ROUNDS: usize = 300;
/// A path of `n` arrows wants a length of `n` to this power, which bends long chains. No two nodes are nearer than the second number.
const BENDING: f64 = 0.7;
const NEAREST: f64 = 0.75;
/// In pixels: the length of an arrow, the room around the outermost centres, and half of a node's size.
const SPACING: f64 = 230.0;
const MARGIN: Point = (80.0, 50.0);
const RADII: Point = (58.0, 24.0);
/// How far an arrow's middle swings out, if another comes back.
const SWING: f64 = 30.0;
const NODE_CHARACTERS: usize = 15;
const ARROW_CHARACTERS: usize = 18;
const ARROW_LINES: usize = 3;

#[derive(Default)]
pub struct Drawing {
    pub nodes: Vec<Node>,
    pub arrows: Vec<Arrow>,
}

pub struct Node {
    pub lines: Vec<String>,
    pub is_start: bool,
}

/// Between two different nodes.
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub lines: Vec<String>,
}

impl Drawing {
    pub fn svg(&self) -> String {
        let mut places = self.layout();
        let least = |axis: fn(&Point) -> f64, places: &[Point]| places.iter().map(axis).fold(f64::MAX, f64::min);
        let (left, top) = (least(|place| place.0, &places), least(|place| place.1, &places));
        places
            .iter_mut()
            .for_each(|(x, y)| (*x, *y) = (MARGIN.0 + SPACING * (*x - left), MARGIN.1 + SPACING * (*y - top)));
        let (width, height) =
            (MARGIN.0 - least(|place| -place.0, &places), MARGIN.1 - least(|place| -place.1, &places));

        let (paths, labels): (String, String) =
            self.arrows.iter().map(|arrow| arrow.svg(&places, self.has_return(arrow))).unzip();
        let nodes: String = self.nodes.iter().zip(&places).map(|(node, &place)| node.svg(place)).collect();
        let head = r#"<marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="8" markerHeight="8" orient="auto"><polygon points="0,0 10,5 0,10"/></marker>"#;
        // On a narrow screen it scrolls, rather than shrinking until it cannot be read.
        let size = format!(
            "width=\"{width:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\" style=\"min-width: {:.0}px\"",
            0.6 * width
        );
        format!(
            "<div class=\"scroll\"><svg class=\"graph\" role=\"img\" {size}>{head}\n{paths}{nodes}{labels}</svg></div>\n"
        )
    }

    fn has_return(&self, arrow: &Arrow) -> bool {
        self.arrows.iter().any(|other| (other.to, other.from) == (arrow.from, arrow.to))
    }

    /// Places whose distances are close to the numbers of arrows between the nodes.
    fn layout(&self) -> Vec<Point> {
        let (count, wanted) = (self.nodes.len(), self.distances());
        let stress = |places: &Vec<Point>| {
            let pairs = (0..count).flat_map(|own| (0..own).map(move |other| (own, other)));
            pairs
                .map(|(own, other)| (length(between(places[own], places[other])) / wanted[own][other] - 1.0).powi(2))
                .sum::<f64>()
        };
        let settled = |turn: usize| {
            let on_spiral = |node: usize| (node as f64 * turn as f64 * 0.9).sin_cos();
            let mut places: Vec<Point> = (0..count).map(on_spiral).collect();
            for own in (0..LAYOUT_ROUNDS).flat_map(|_| 0..count).filter(|_| count > 1) {
                let (mut sum, mut total) = ((0.0, 0.0), 0.0);
                for other in (0..count).filter(|&other| other != own) {
                    let (way, weight) = (direction(places[other], places[own]), wanted[own][other].powi(-2));
                    let aim = moved(places[other], way, wanted[own][other]);
                    (sum, total) = (moved(sum, aim, weight), total + weight);
                }
                places[own] = (sum.0 / total, sum.1 / total);
            }
            places
        };
        // A layout can get stuck folded, so it is tried from several starts.
        let best = (1..=6).map(settled).min_by(|a, b| stress(a).total_cmp(&stress(b)));
        spread_out(lying_flat(best.unwrap_or_default()))
    }

    /// By Floyd and Warshall. Nodes with no way between them are a little farther apart than any others.
    fn distances(&self) -> Vec<Vec<f64>> {
        let count = self.nodes.len();
        let mut steps = vec![vec![f64::INFINITY; count]; count];
        for &Arrow { from, to, .. } in &self.arrows {
            (steps[from][to], steps[to][from]) = (1.0, 1.0);
        }
        for (via, from, to) in (0..count.pow(3)).map(|at| (at / count / count, at / count % count, at % count)) {
            steps[from][to] = steps[from][to].min(steps[from][via] + steps[via][to]);
        }
        let farthest = steps.iter().flatten().copied().filter(|steps| steps.is_finite()).fold(1.0, f64::max);
        steps.iter_mut().flatten().for_each(|steps| *steps = steps.min(farthest).powf(BENDING));
        steps
    }
}

/// Turned so that the longer side is horizontal.
fn lying_flat(places: Vec<Point>) -> Vec<Point> {
    let pairs = places.iter().flat_map(|&from| places.iter().map(move |&to| between(from, to)));
    let (across, along) = pairs.fold((0.0, 0.0), |sums, (x, y)| (sums.0 + 2.0 * x * y, sums.1 + x * x - y * y));
    let (sine, cosine) = (0.5 * f64::atan2(across, along)).sin_cos();
    places.iter().map(|&(x, y)| (x * cosine + y * sine, y * cosine - x * sine)).collect()
}

/// Nodes that are too close for an arrow between them are pushed apart.
fn spread_out(mut places: Vec<Point>) -> Vec<Point> {
    let count = places.len();
    for (own, other) in
        (0..LAYOUT_ROUNDS).flat_map(|_| (0..count).flat_map(|own| (0..own).map(move |other| (own, other))))
    {
        let (way, lack) =
            (direction(places[other], places[own]), NEAREST - length(between(places[other], places[own])));
        if lack > 0.0 {
            (places[own], places[other]) =
                (moved(places[own], way, lack / 2.0), moved(places[other], way, -lack / 2.0));
        }
    }
    places
}

impl Node {
    fn svg(&self, (x, y): Point) -> String {
        let (class, (rx, ry)) = (if self.is_start { "start" } else { "node" }, RADII);
        let label = text(&self.lines, (x, y), NODE_CHARACTERS, "inside");
        format!("<ellipse class=\"{class}\" cx=\"{x:.0}\" cy=\"{y:.0}\" rx=\"{rx}\" ry=\"{ry}\"/>{label}\n")
    }
}

impl Arrow {
    /// The line, and its label.
    fn svg(&self, places: &[Point], has_return: bool) -> (String, String) {
        let (from, to) = (places[self.from], places[self.to]);
        let (way, span, swing) = (direction(from, to), length(between(from, to)), if has_return { SWING } else { 0.0 });
        let aside = |along: f64, out: f64| moved(moved(from, way, along * span), (way.1, -way.0), out);
        // A label is off the middle, where it would meet that of an arrow which crosses or comes back.
        let (controls, label) = ([aside(0.35, swing), aside(0.65, swing)], aside(0.44, swing));
        let points = [on_rim(from, controls[0]), controls[0], controls[1], on_rim(to, controls[1])];
        let [start, first, second, end] = points.map(|(x, y)| format!("{x:.0},{y:.0}"));
        let path = format!("<path d=\"M{start} C{first} {second} {end}\" marker-end=\"url(#head)\"/>\n");
        (path, text(&self.lines, label, ARROW_CHARACTERS, "beside"))
    }
}

/// Lines centred on a point. What is cut off shows when the pointer rests on them.
fn text(lines: &[String], (x, y): Point, most: usize, class: &str) -> String {
    let mut shown: Vec<String> = lines.iter().take(ARROW_LINES).map(|line| shortened(line, most)).collect();
    if lines.len() > ARROW_LINES {
        shown[ARROW_LINES - 1] = format!("and {} more", lines.len() + 1 - ARROW_LINES);
    }
    let line = |(row, line): (usize, &String)| {
        let y = y + 14.0 * (row as f64 - shown.len() as f64 / 2.0) + 11.0;
        format!("<tspan x=\"{x:.0}\" y=\"{y:.0}\">{}</tspan>", escape_html(line))
    };
    let spans: String = shown.iter().enumerate().map(line).collect();
    format!("<text class=\"{class}\"><title>{}</title>{spans}</text>", escape_html(&lines.join("\n")))
}

/// Where the line from a node's centre to `towards` leaves the node.
fn on_rim(centre: Point, towards: Point) -> Point {
    let way = direction(centre, towards);
    moved(centre, way, 1.0 / length((way.0 / RADII.0, way.1 / RADII.1)))
}

fn between(from: Point, to: Point) -> Point {
    (to.0 - from.0, to.1 - from.1)
}

fn length(way: Point) -> f64 {
    way.0.hypot(way.1)
}

fn direction(from: Point, to: Point) -> Point {
    let way = between(from, to);
    if length(way) < 1e-9 { (1.0, 0.0) } else { (way.0 / length(way), way.1 / length(way)) }
}

fn moved(from: Point, way: Point, by: f64) -> Point {
    (from.0 + by * way.0, from.1 + by * way.1)
}
