//! Placing the nodes of a small graph, by stress majorisation (Gansner, Koren and North 2004).

pub type Point = (f64, f64);

const LAYOUT_ROUNDS: usize = 300;
/// A path of `n` arrows wants a length of `n` to this power, which bends long chains. No two nodes are nearer than the second number.
const BENDING: f64 = 0.7;
const NEAREST: f64 = 0.75;

/// Places whose distances are close to the numbers of arrows between the nodes.
pub fn places(count: usize, links: &[(usize, usize)]) -> Vec<Point> {
    let wanted = distances(count, links);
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
fn distances(count: usize, links: &[(usize, usize)]) -> Vec<Vec<f64>> {
    let mut steps = vec![vec![f64::INFINITY; count]; count];
    for &(from, to) in links {
        (steps[from][to], steps[to][from]) = (1.0, 1.0);
    }
    for (via, from, to) in (0..count.pow(3)).map(|at| (at / count / count, at / count % count, at % count)) {
        steps[from][to] = steps[from][to].min(steps[from][via] + steps[via][to]);
    }
    let farthest = steps.iter().flatten().copied().filter(|steps| steps.is_finite()).fold(1.0, f64::max);
    steps.iter_mut().flatten().for_each(|steps| *steps = steps.min(farthest).powf(BENDING));
    steps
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

pub fn between(from: Point, to: Point) -> Point {
    (to.0 - from.0, to.1 - from.1)
}

pub fn length(way: Point) -> f64 {
    way.0.hypot(way.1)
}

pub fn direction(from: Point, to: Point) -> Point {
    let way = between(from, to);
    if length(way) < 1e-9 { (1.0, 0.0) } else { (way.0 / length(way), way.1 / length(way)) }
}

pub fn moved(from: Point, way: Point, by: f64) -> Point {
    (from.0 + by * way.0, from.1 + by * way.1)
}
