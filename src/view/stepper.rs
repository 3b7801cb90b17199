//! Episodes to step through. Their data goes into the page as JSON, which `stepper.js` shows as text.

use super::symbols::picture;
use super::trace::replay;
use super::{SHOWN_STEPS, Sample, terms};
use crate::pages::{paragraph, rounded, significant};
use psr_gym_core::{ActionRef, Episode, ObservationRef, Policy, Prediction, Problem, Seed, Space, choose};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::Preferences;
use serde_json::{Value, json};

const SHOWN_EPISODES: usize = 3;
/// Large images make for fewer steps: an episode holds at most this many of their values.
const MOST_VALUES: usize = 400_000;
const MOST_BARS: usize = 8;
/// A chance below this gets no bar.
const FAINTEST: f64 = 0.005;

const CONTROLS: &str = r#"<div id="stepper"><div class="controls">
<select aria-label="Episode"></select><button id="back">Back</button><button id="on">Next</button>
<input type="range" min="0" value="0" aria-label="Step"><output></output></div>
<p id="story" aria-live="polite"></p><div class="panels"></div></div>
<noscript>Stepping through an episode needs JavaScript.</noscript>
"#;

pub fn section(policy: &ModelPolicy, Sample { data, source }: Sample) -> String {
    let with_steps = data.episodes().filter(|episode| episode.transitions().len() > 0);
    let has_rewards = data.episodes().flat_map(Episode::transitions).any(|step| step.reward != 0.0);
    let episodes: Vec<Value> =
        with_steps.take(SHOWN_EPISODES).map(|episode| steps(&mut policy.clone(), episode, has_rewards)).collect();
    // With no `<` in it, nothing in the data can close its element.
    let json = json!(episodes).to_string().replace('<', "\\u003c");
    let script = include_str!("stepper.js");
    paragraph(source)
        + CONTROLS
        + &format!("<script type=\"application/json\" id=\"episodes\">{json}</script>\n<script>{script}</script>\n")
}

/// For each step: a sentence, and panels of what was known before it and what came of it.
fn steps(policy: &mut ModelPolicy, episode: Episode, has_rewards: bool) -> Value {
    let (problem, rng) = (policy.problem().clone(), &mut Seed::new(0).rng());
    let space = &problem.observations;
    let most =
        if matches!(space, Space::Bytes(_)) { (MOST_VALUES / space.size()).clamp(1, SHOWN_STEPS) } else { SHOWN_STEPS };
    let mut steps = Vec::new();
    replay(policy, episode, most, |policy, seen, step| {
        let taken = terms::any_action(&problem, step.taken());
        let advised = terms::any_action(&problem, choose(policy, problem.real_actions.as_ref(), None, rng).view());
        let mut story = format!("Taken: {taken}.");
        story.extend(
            has_rewards.then(|| format!(" The {} was {}.", terms::reward(&problem), significant(step.reward, 4))),
        );
        story.extend((taken != advised).then(|| format!(" The policy would choose {advised}.")));
        story.extend(step.after_gap.map(|_| " Steps before this one are missing."));
        story.extend(step.terminated.then_some(" The episode ended."));

        let panels = [
            sight("Last seen", seen, &problem),
            state(policy),
            preferences(policy, &taken),
            forecast(policy, step.taken(), step.observation),
            sight("Seen next", step.observation.known(), &problem),
        ];
        steps.push(json!({ "story": story, "panels": panels }));
    });
    json!(steps)
}

fn sight(title: &str, seen: Option<ObservationRef>, problem: &Problem) -> Value {
    let mut values = Vec::new();
    match seen {
        None => return json!({ "title": title, "text": "nothing" }),
        Some(ObservationRef::Discrete(symbol)) => {
            return json!({ "title": title, "text": terms::symbol(problem, symbol) });
        }
        Some(seen) => seen.append_to(&mut values),
    }
    array(title, &values, problem)
}

fn array(title: &str, values: &[f32], problem: &Problem) -> Value {
    match picture(&problem.observations, values) {
        Some(address) => json!({ "title": title, "image": address }),
        None => numbers(title, values.iter().map(|&value| value.into()), |at| terms::sensor(problem, at)),
    }
}

fn state(policy: &ModelPolicy) -> Value {
    let state = policy.state().unwrap_or_default();
    match policy.member().map(|member| &member.model) {
        Some(Model::Hmm(hmm)) => chances("Belief", &state, |state| terms::state(&hmm.model, state), None),
        _ => numbers("Internal state", state.into_iter(), |at| format!("state[{at}]")),
    }
}

fn preferences(policy: &mut ModelPolicy, taken: &str) -> Value {
    let (preferences, problem) = (policy.preferences(), policy.problem());
    let (title, values) = match preferences {
        Preferences::Values(values) => ("Action values", values),
        Preferences::Chances(chances) => ("Chance of each action", chances),
        Preferences::Real(values) => {
            return numbers("Its own action", values.into_iter(), |at| terms::control(problem, at));
        }
    };
    let mut rows: Vec<(String, f64)> =
        (0..).map(|action| terms::action(problem, action)).take(values.len()).zip(values).collect();
    if rows.len() > MOST_BARS {
        rows.sort_by(|a, b| (b.0 == taken).cmp(&(a.0 == taken)).then(b.1.total_cmp(&a.1)));
    }
    bars(title, rows, Some(taken), false)
}

fn forecast(policy: &ModelPolicy, action: ActionRef, actual: ObservationRef) -> Value {
    let problem = policy.problem();
    match policy.predict_after(action) {
        Some(Prediction::Probabilities(odds)) => {
            chances("Forecast", &odds, |symbol| terms::symbol(problem, symbol), actual.symbol())
        }
        Some(Prediction::Mean(values)) => array("Forecast", &values, problem),
        _ => json!({ "title": "Forecast", "text": "none" }),
    }
}

/// The likeliest first, with the `marked` one among them however unlikely it is.
fn chances(title: &str, chances: &[f64], name: impl Fn(usize) -> String, marked: Option<usize>) -> Value {
    let mut order: Vec<usize> = (0..chances.len()).collect();
    order.sort_by(|&a, &b| chances[b].total_cmp(&chances[a]));
    order.truncate(order.iter().take(MOST_BARS).filter(|&&at| chances[at] >= FAINTEST).count().max(1));
    if let Some(marked) = marked.filter(|marked| !order.contains(marked)) {
        order.truncate(MOST_BARS - 1);
        order.push(marked);
    }
    bars(title, order.into_iter().map(|at| (name(at), chances[at])).collect(), marked.map(&name).as_deref(), true)
}

/// Values that have no common scale, and so no bars.
fn numbers(title: &str, values: impl ExactSizeIterator<Item = f64>, name: impl Fn(usize) -> String) -> Value {
    let title =
        if values.len() > MOST_BARS { format!("{title}: {MOST_BARS} of {}", values.len()) } else { title.to_owned() };
    let rows = values.take(MOST_BARS).enumerate().map(|(at, value)| json!([name(at), significant(value, 4), 0]));
    json!({ "title": title, "bars": rows.collect::<Vec<_>>() })
}

/// Each row as its name, its number and the length of its bar in percent. That is from the least to the most, unless they are chances.
fn bars(title: &str, mut rows: Vec<(String, f64)>, marked: Option<&str>, are_chances: bool) -> Value {
    rows.truncate(MOST_BARS);
    let extremes = rows.iter().fold((f64::MAX, f64::MIN), |(low, high), row| (low.min(row.1), high.max(row.1)));
    let (low, high) = if are_chances { (0.0, 1.0) } else { extremes };
    let bar = |(name, value): &(String, f64)| {
        json!([name, rounded(*value), (100.0 * (value - low) / (high - low).max(1e-12)) as u8])
    };
    json!({ "title": title, "bars": rows.iter().map(bar).collect::<Vec<_>>(), "marked": rows.iter().position(|row| Some(&*row.0) == marked) })
}
