//! Grouping items whose contexts cannot be told apart.
//!
//! All items start in one group. Half of the data proposes a split, along the top singular vector of
//! the group's residual counts, and the split stands if the other half confirms it.

use super::contexts::{COLUMNS, Counts, FOLDS, Profile};
use psr_gym_planning::simd::{add_dots, add_rows, argmax, dot};

/// The t statistic over the held-out folds at which two groups differ. Chance passes it about once in 5,000.
const CONFIRMED: f32 = 4.5;
/// Two groups that earlier splits parted are one again if their statistic is below this.
const DOUBTFUL: f32 = 3.0;
/// A context helps to tell two groups apart only by what its χ² exceeds this.
const NOISE_CHI_SQUARE: f32 = 3.0;
const POWER_ITERATIONS: usize = 20;
const REASSIGNMENTS: usize = 3;

/// The group of each item, numbered from 0, or `None` if there are more than `most` groups.
pub fn group(profiles: &[Profile], most: usize) -> Option<Vec<usize>> {
    let mut open =
        vec![(0..profiles.len()).filter(|&item| profiles[item].training.occurrences > 0.0).collect::<Vec<_>>()];
    let mut leaves = Vec::new();
    while let Some(items) = open.pop() {
        let is_confirmed =
            |[left, right]: &[Vec<usize>; 2]| difference(&pool(profiles, left), &pool(profiles, right)) > CONFIRMED;
        match propose_split(profiles, &items).filter(is_confirmed) {
            Some(sides) => open.extend(sides),
            None => leaves.push(pool(profiles, &items)),
        }
        // Some leaves will join again, so there is room for half as many more.
        if open.len() + leaves.len() > most + most / 2 {
            return None;
        }
    }
    let groups: Vec<Counts> = rejoin(leaves).iter().map(Profile::total).collect();
    let totals: Vec<Counts> = profiles.iter().map(Profile::total).collect();
    let assigned = numbered(&assign(&totals.iter().collect::<Vec<_>>(), &groups));
    assigned.iter().all(|&group| group < most).then_some(assigned)
}

fn pool(profiles: &[Profile], items: &[usize]) -> Profile {
    let mut pooled = Profile::zero();
    items.iter().for_each(|&item| pooled.add(&profiles[item]));
    pooled
}

/// The two sides that differ most in the training half.
fn propose_split(profiles: &[Profile], items: &[usize]) -> Option<[Vec<usize>; 2]> {
    let counts: Vec<&Counts> = items.iter().map(|&item| &profiles[item].training).collect();
    let scores = leading_scores(&counts)?;
    let mut order: Vec<usize> = (0..items.len()).collect();
    order.sort_by(|&a, &b| scores[a].total_cmp(&scores[b]));

    // The cut that explains most of the scores' variance. Their mean is 0.
    let total: f32 = counts.iter().map(|counts| counts.occurrences).sum();
    let explained = order[..items.len() - 1].iter().scan((0.0, 0.0), |(weight, sum), &at| {
        *weight += counts[at].occurrences;
        *sum += counts[at].occurrences * scores[at];
        Some(f64::from(*sum * *sum / (*weight * (total - *weight))))
    });
    let cut = scores[order[argmax(explained)]];
    let mut sides: Vec<usize> = scores.iter().map(|&score| usize::from(score > cut)).collect();
    for _ in 0..REASSIGNMENTS {
        let side = |side| Counts::sum(counts.iter().zip(&sides).filter(|entry| *entry.1 == side).map(|entry| *entry.0));
        sides = assign(&counts, &[side(0), side(1)]);
    }
    let members =
        |side| items.iter().zip(&sides).filter(|entry| *entry.1 == side).map(|entry| *entry.0).collect::<Vec<_>>();
    Some([members(0), members(1)]).filter(|sides| sides.iter().all(|side| !side.is_empty()))
}

/// Each item's place along the direction in which their contexts vary most (correspondence analysis).
fn leading_scores(counts: &[&Counts]) -> Option<Vec<f32>> {
    let (items, pooled) = (counts.len(), Counts::sum(counts.iter().copied()));
    // Square roots give every count the same noise, however rare its context (Anscombe 1948).
    let stabilised = |count: f32| 2.0 * (count + 0.375).sqrt();
    let noise = (items as f32 - 1.0) + 2.0 * (2.0 * (items as f32 - 1.0)).sqrt();
    // `[columns that vary by more than noise, items]`
    let mut residuals = Vec::new();
    for column in (0..COLUMNS).filter(|&column| items > 1 && pooled.contexts[column] > 0.0) {
        let rate = pooled.contexts[column] / pooled.occurrences;
        let row: Vec<f32> =
            counts.iter().map(|own| stabilised(own.contexts[column]) - stabilised(own.occurrences * rate)).collect();
        // Among many items, one that stands out alone hardly raises the sum.
        let has_outlier = row.iter().any(|residual| residual.abs() > CONFIRMED);
        if dot(&row, &row) > noise || has_outlier {
            residuals.extend(row);
        }
    }
    let strongest = residuals.chunks(items).max_by(|a, b| dot(a, a).total_cmp(&dot(b, b)))?;

    let mut direction = strongest.to_vec();
    for _ in 0..POWER_ITERATIONS {
        let mut loadings = vec![0.0; residuals.len() / items];
        add_dots(&mut loadings, &residuals, &direction);
        let norm = dot(&loadings, &loadings).sqrt().max(f32::MIN_POSITIVE);
        loadings.iter_mut().for_each(|loading| *loading /= norm);
        direction.fill(0.0);
        add_rows(&mut direction, &loadings, &residuals);
    }
    let scores: Vec<f32> = direction.iter().zip(counts).map(|(value, own)| value / own.occurrences.sqrt()).collect();
    let mean = scores.iter().zip(counts).map(|(score, own)| score * own.occurrences).sum::<f32>() / pooled.occurrences;
    Some(scores.into_iter().map(|score| score - mean).collect())
}

/// The t statistic of the held-out folds, for a difference in the direction that the training half shows.
fn difference(left: &Profile, right: &Profile) -> f32 {
    let (first, second) = (&left.training, &right.training);
    let total = first.occurrences + second.occurrences;
    let weight = |(a, b): (&f32, &f32)| {
        let (gap, rate) = (a / first.occurrences - b / second.occurrences, (a + b + 1.0) / total);
        let chi_square = gap * gap / rate * first.occurrences * second.occurrences / total;
        if chi_square > NOISE_CHI_SQUARE { gap / rate * (1.0 - NOISE_CHI_SQUARE / chi_square) } else { 0.0 }
    };
    let weights: Vec<f32> = first.contexts.iter().zip(&second.contexts).map(weight).collect();

    // For each side and fold, the occurrences and the sum of their scores.
    let [left, right]: [Vec<(f32, f32)>; 2] = [left, right]
        .map(|side| side.held_out.iter().map(|fold| (fold.occurrences, dot(&weights, &fold.contexts))).collect());
    let size = |side: &[(f32, f32)]| side.iter().map(|fold| fold.0).sum::<f32>();
    let (left_size, right_size) = (size(&left), size(&right));
    let mean = left.iter().chain(&right).map(|fold| fold.1).sum::<f32>() / (left_size + right_size);
    let lead = |(a, b): (&(f32, f32), &(f32, f32))| (a.1 - a.0 * mean) / left_size - (b.1 - b.0 * mean) / right_size;
    let leads: Vec<f32> = left.iter().zip(&right).map(lead).collect();
    let mean_lead = leads.iter().sum::<f32>() / FOLDS as f32;
    let variance = leads.iter().map(|lead| (lead - mean_lead).powi(2)).sum::<f32>() / (FOLDS - 1) as f32;
    let statistic = mean_lead / (variance / FOLDS as f32).sqrt();
    if statistic.is_nan() { 0.0 } else { statistic }
}

/// A split can pass through the middle of a true group. This joins its parts again.
fn rejoin(mut leaves: Vec<Profile>) -> Vec<Profile> {
    leaves.sort_by(|a, b| b.training.occurrences.total_cmp(&a.training.occurrences));
    let mut groups: Vec<Profile> = Vec::new();
    for leaf in leaves {
        let differences = groups.iter().map(|group| difference(group, &leaf)).enumerate();
        match differences.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|nearest| nearest.1 < DOUBTFUL) {
            Some((nearest, _)) => groups[nearest].add(&leaf),
            None => groups.push(leaf),
        }
    }
    groups
}

/// For each item, the group under whose rates its counts are likeliest, as Poisson counts.
fn assign(items: &[&Counts], groups: &[Counts]) -> Vec<usize> {
    let everything = Counts::sum(groups);
    // Each group's rates are drawn toward those of all, as if by one more occurrence.
    let rates = |group: &Counts| -> Vec<f32> {
        let smoothed =
            |(own, all): (&f32, &f32)| (own + (all + 0.1) / everything.occurrences) / (group.occurrences + 1.0);
        group.contexts.iter().zip(&everything.contexts).map(smoothed).collect()
    };
    let models: Vec<(Vec<f32>, f32)> = groups
        .iter()
        .map(rates)
        .map(|rates| (rates.iter().map(|rate| rate.ln()).collect(), rates.iter().sum()))
        .collect();
    let likeliest = |item: &&Counts| {
        argmax(models.iter().map(|(logs, total)| f64::from(dot(&item.contexts, logs) - item.occurrences * total)))
    };
    items.iter().map(likeliest).collect()
}

/// The same groups, numbered in the order in which they first appear.
fn numbered(groups: &[usize]) -> Vec<usize> {
    let mut order = Vec::new();
    let number = |group: &usize| {
        order.iter().position(|known| known == group).unwrap_or_else(|| {
            order.push(*group);
            order.len() - 1
        })
    };
    groups.iter().map(number).collect()
}
