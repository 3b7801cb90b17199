use super::*;
use psr_gym_core::{Dataset, ObservationRef::Discrete, Problem, Seed, Space};

/// Episodes of uneven length from a noisy counter, some with a first observation and some that end.
fn sequences(episodes: usize, longest: usize, seed: u64) -> Sequences {
    let rng = &mut Seed::new(seed).rng();
    let mut data = Dataset::new(Problem::new(["a", "b"], Space::named(0..3), 0.9)).unwrap();
    for episode in 0..episodes {
        data.begin_episode((episode % 2 == 0).then_some(Discrete(0))).unwrap();
        let (mut count, length) = (0, 1 + rng.below(longest));
        for step in 1..=length {
            let action = rng.below(2);
            count += action;
            let symbol = if rng.chance(0.2) { rng.below(3) } else { count % 3 };
            data.push(action, Discrete(symbol), f64::from(count % 4 == 3), step == length && episode % 3 == 0).unwrap();
        }
    }
    Sequences::new(&data).unwrap()
}

struct Curve(Vec<f64>);

impl Recorder for Curve {
    fn scalar(&mut self, _: &str, _: usize, value: f64) {
        self.0.push(value);
    }
}

#[test]
fn em_never_lowers_its_objective() {
    for (seed, states) in [(0, 2), (1, 5), (2, 12), (3, 20)] {
        let sequences = sequences(100, 30, seed);
        for engine in [Engine::Streaming(0.0), Engine::Streaming(1e-5), Engine::Batched(Device::Cpu)] {
            let mut model = Parameters::random(&sequences, states, seed % 2 == 0, &mut Seed::new(seed).rng());
            let mut curve = Curve(Vec::new());
            Fitter { sequences: &sequences, engine }.converge(
                &mut model,
                &sequences.tracks(),
                25,
                f64::MIN,
                &mut curve,
            );
            assert!(curve.0.windows(2).all(|pair| pair[1] > pair[0] - 1e-5), "{engine:?}: {:?}", curve.0);
            assert!(curve.0[24] > curve.0[0] + 0.05);
        }
    }
}

#[test]
fn the_likelihood_is_the_sum_over_all_state_paths() {
    fn paths(model: &Parameters, state: usize, events: &[crate::sequences::Event]) -> f64 {
        let [event, rest @ ..] = events else { return 1.0 };
        let (tables, width, action) = (&model.tables, model.width, usize::from(event.action));
        let step = |next| {
            let moved = tables.transitions[(action * model.states + state) * width + next];
            let shown = tables.emissions[model.emission_row(action, event.symbol) * width + next];
            f64::from(moved * shown * tables.outcomes[event.outcome as usize * width + state])
                * paths(model, next, rest)
        };
        (0..model.states).map(step).sum()
    }
    let sequences = sequences(12, 6, 4);
    let model = Parameters::random(&sequences, 3, false, &mut Seed::new(4).rng());
    let of_track = |track: &Track| {
        let first = |state| {
            track
                .first_symbol
                .map_or(1.0, |symbol| model.tables.emissions[model.emission_row(2, symbol) * model.width + state])
        };
        (0..3)
            .map(|state| f64::from(model.tables.starts[state] * first(state)) * paths(&model, state, track.events))
            .sum::<f64>()
            .ln()
    };
    let expected: f64 = sequences.tracks().iter().map(of_track).sum();
    let (_, found) =
        Fitter { sequences: &sequences, engine: Engine::Streaming(0.0) }.expect(&model, &sequences.tracks());
    assert!((found - expected).abs() < 1e-4, "{found} against {expected}");
}

#[test]
fn both_engines_give_the_same_counts_at_every_width() {
    let sequences = sequences(20, 12, 5);
    for states in parameters::WIDTHS.map(|width| width - 3) {
        let model = Parameters::random(&sequences, states, states % 3 == 0, &mut Seed::new(5).rng());
        let expect = |engine| Fitter { sequences: &sequences, engine }.expect(&model, &sequences.tracks());
        let (batched, likelihood) = expect(Engine::Batched(Device::Cpu));
        for (streamed, other) in [0.0, 1e-9].map(|threshold| expect(Engine::Streaming(threshold))) {
            assert!((likelihood - other).abs() < 1e-3);
            for (left, right) in batched.parts().into_iter().zip(streamed.parts()) {
                assert!(left.iter().zip(right).all(|(left, right)| (left - right).abs() < 1e-4), "{states} states");
            }
        }
    }
}

#[test]
fn merging_removes_a_copied_state_and_loses_nothing() {
    // A cycle of three symbols, and a model of it with two states for the second.
    let rng = &mut Seed::new(0).rng();
    let mut data = Dataset::new(Problem::new(["step"], Space::named(0..3), 0.9)).unwrap();
    let mut labels = Vec::new();
    for _ in 0..50 {
        data.begin_episode(None).unwrap();
        for step in 0..=20 {
            labels.push(if step % 3 == 1 && rng.chance(0.5) { 3 } else { step % 3 });
            if step > 0 {
                data.push(0, Discrete(step % 3), 0.0, false).unwrap();
            }
        }
    }
    let sequences = Sequences::new(&data).unwrap();
    let (fitter, tracks) = (Fitter { sequences: &sequences, engine: Engine::Streaming(0.0) }, sequences.tracks());
    let model = Parameters::from_labels(&sequences, &tracks, &labels, true, 1e-3);
    let merged = |pairs| merging::merge(&model, fitter, &tracks, pairs);
    assert!(merged(1).states == 3 && fitter.likelihood(&merged(1), &tracks) > -0.01);
    assert!(fitter.likelihood(&merged(2), &tracks) < -0.3);
}

#[test]
fn a_model_of_any_size_can_be_merged() {
    let sequences = sequences(20, 30, 0);
    let fitter = Fitter { sequences: &sequences, engine: Engine::Streaming(0.0) };
    for states in [7, 36, 48, 60, 70] {
        let model = Parameters::random(&sequences, states, true, &mut Seed::new(0).rng());
        assert_eq!(merging::merge(&model, fitter, &sequences.tracks(), 3).states, states - 3);
    }
}

#[test]
fn an_edge_emitting_model_gives_episodes_the_same_chances_as_its_tpsr() {
    let sequences = sequences(200, 12, 0);
    let on_edges = sequences.on_edges().unwrap();
    let fitter = Fitter { sequences: &on_edges, engine: Engine::Streaming(0.0) };
    let mut model = Parameters::random(&on_edges, 5, true, &mut Seed::new(0).rng());
    fitter.converge(&mut model, &on_edges.tracks(), 10, 0.0, &mut psr_gym_core::Silent);
    let tpsr = edges::to_tpsr(&model, &on_edges, &sequences);

    let pairs = sequences.tracks().into_iter().zip(on_edges.tracks());
    for (track, relabelled) in pairs.filter(|(track, _)| track.first_symbol.is_some()) {
        let of_tpsr: f64 =
            crate::selection::chances(&tpsr, &sequences, &[track]).iter().map(|chance| chance.ln()).sum();
        let at_reset = Track { events: &relabelled.events[..1], ..relabelled };
        let of_model = fitter.expect(&model, &[relabelled]).1 - fitter.expect(&model, &[at_reset]).1;
        assert!((of_tpsr - of_model).abs() < 0.01, "{of_tpsr} against {of_model}");
    }
}
