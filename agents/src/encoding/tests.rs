use super::*;
use psr_gym_core::ObservationRef::Discrete;
use psr_gym_core::{Problem, Seed, Silent, Space};

/// Random actions in a world whose `step` takes its state and an action, and gives the symbol and the reward.
fn alphabet(
    actions: usize,
    symbols: usize,
    merge: Merge,
    start: impl Fn(&mut Rng) -> [usize; 2],
    step: impl Fn(&mut [usize; 2], usize, &mut Rng) -> (usize, bool),
) -> Alphabet {
    let (rng, mut data) =
        (&mut Seed::new(0).rng(), Dataset::new(Problem::new(0..actions, Space::named(0..symbols), 0.9)).unwrap());
    for _ in 0..400 {
        let mut state = start(rng);
        data.begin_episode(None).unwrap();
        for _ in 0..100 {
            let action = rng.below(actions);
            let (symbol, paid) = step(&mut state, action, rng);
            data.push(action, Discrete(symbol), f64::from(paid), false).unwrap();
        }
    }
    encode(&data, &EncodingOptions { merge, ..EncodingOptions::default() }, Seed::new(0), &mut Silent).unwrap().0
}

/// A lamp shows 0 or 1, and pressing the same button pays. A second part of the state changes now and then, to no effect.
fn lamp(state: &mut [usize; 2], action: usize, rng: &mut Rng) -> (usize, bool) {
    let paid = action % 2 == state[0];
    *state = [rng.below(2), if rng.chance(0.1) { rng.below(3) } else { state[1] }];
    (state[0] + 2 * state[1] + 6 * rng.below(4), paid)
}

#[test]
fn aliases_twins_and_a_distractor_are_merged_as_far_as_asked() {
    let modulo = |items: usize, classes: usize| (0..items).map(|item| item % classes).collect::<Vec<_>>();
    for (merge, symbols, actions) in [(Merge::Reward, 2, 2), (Merge::Prediction, 6, 2), (Merge::Nothing, 24, 6)] {
        let found = alphabet(6, 24, merge, |rng| [rng.below(2), rng.below(3)], lamp);
        let first_alike = |classes: &[usize]| {
            classes.iter().map(|class| classes.iter().position(|other| other == class).unwrap()).collect::<Vec<_>>()
        };
        assert_eq!(first_alike(&found.symbols.of_item), modulo(24, symbols), "{merge:?}");
        assert_eq!(first_alike(&found.actions.of_item), modulo(6, actions), "{merge:?}");
    }
}

#[test]
fn cues_that_matter_only_by_matching_one_another_stay_apart() {
    // Cues and blanks take turns. After a cue, saying whether it was the same as the last one pays.
    let found = alphabet(
        2,
        5,
        Merge::Reward,
        |_| [0, 0],
        |state, action, rng| {
            let [last, is_blank_due] = *state;
            if is_blank_due > 0 {
                state[1] = 0;
                return (4, action + 1 == is_blank_due);
            }
            let cue = rng.below(4);
            *state = [cue, 1 + usize::from(cue == last)];
            (cue, false)
        },
    );
    assert!(!found.symbols.merges());
}

#[test]
fn actions_that_mirror_one_another_stay_apart() {
    // A blind walk from one corner of a grid to the other.
    let found = alphabet(
        12,
        2,
        Merge::Reward,
        |_| [0, 0],
        |state, action, _| {
            let place = &mut state[action % 2];
            *place = if action % 4 < 2 { (*place + 1).min(2) } else { place.saturating_sub(1) };
            let arrived = *state == [2, 2];
            *state = if arrived { [0, 0] } else { *state };
            (arrived.into(), arrived)
        },
    );
    assert_eq!(found.actions.of_item, [0, 1, 2, 3].repeat(3));
}

#[test]
fn cues_that_matter_only_through_a_later_choice_stay_apart() {
    // A cue, a turn to one of two rooms, and a step that pays if the room is the cue's. Each symbol has 10 aliases.
    let found = alphabet(
        2,
        50,
        Merge::Reward,
        |_| [0, 0],
        |state, action, rng| {
            let [cue, place] = *state;
            let (symbol, paid, next) = match place {
                0 => (cue, false, [cue, 1]),
                1 => (2 + action, false, [cue, 2 + action]),
                _ => (4, place - 2 == cue, [rng.below(2), 0]),
            };
            *state = next;
            (symbol + 5 * rng.below(10), paid)
        },
    );
    let classes = &found.symbols.of_item;
    assert!(found.symbols.count() == 5 && (0..50).all(|symbol| classes[symbol] == classes[symbol % 5]), "{classes:?}");
}
