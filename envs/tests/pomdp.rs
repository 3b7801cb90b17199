//! The `.pomdp` reader and writer.

use psr_gym_core::{Environment, Registry, Seed, Table, TabularModel};
use psr_gym_envs::{TabularEnv, pomdp};

const HEAD: &str = "discount: 0.5\nstates: 2\nactions: go\nobservations: x y\nT: go uniform\nO: go uniform\n";

fn read(text: &str) -> psr_gym_core::Result<pomdp::PomdpFile> {
    pomdp::parse(text, "m.pomdp".as_ref())
}

fn model(text: &str) -> TabularModel {
    read(text).unwrap().model
}

#[test]
fn rewards_of_every_form_count_and_the_last_wins() {
    let model = model(&format!("{HEAD}R: * : * : * : * -1\nR: go : 0 : 1\n5 7\nR: go : 0 : 1 : 0 0"));
    let cells =
        [(0, 0, 0), (0, 1, 0), (0, 1, 1), (1, 1, 1)].map(|(state, next, seen)| model.reward(0, state, next, seen));
    assert_eq!(cells, [-1.0, 0.0, 7.0, -1.0]);
    assert_eq!(model.expected_rewards(0), [1.25, -1.0]);
}

#[test]
fn a_later_wildcard_overrides_an_earlier_cell() {
    let model = model(&format!("{HEAD}R: go : 0 : 1 : x 9\nR: * : 0 : * : * 0\nT: * : * : * 0\nT: * : * : 1 1"));
    assert_eq!((model.expected_rewards(0), model.transitions(0, 0)), (&[0.0, 0.0][..], &[(1, 1.0)][..]));
}

#[test]
fn the_simulator_pays_the_reward_of_the_outcome_it_drew() {
    let mut env = TabularEnv::new(model(&format!("{HEAD}O: go : 0\n1 0\nR: * : * : 1 : y 8")));
    let rng = &mut Seed::new(0).rng();
    env.reset(rng).unwrap();
    for step in (0..100).map(|_| env.step(0, rng).unwrap()) {
        assert_eq!(step.reward, 8.0 * step.observation.view().symbol().unwrap() as f64);
    }
}

#[test]
fn thirds_read_with_a_warning() {
    let file = read("states: 3 actions: 1 observations: 1\nO: * uniform\nT: 0 : *\n0.333 0.333 0.333").unwrap();
    assert!(file.warnings[0].starts_with("m.pomdp:4:") && file.warnings[0].contains("0.999"));
    assert!((file.model.transitions(0, 2)[1].1 - 1.0 / 3.0).abs() < 1e-15);
}

#[test]
fn costs_are_negated() {
    let text = "discount: .5 values: cost states: 1 actions: 2 observations: 1 T: * identity O: * uniform R: 1 : * : * : * : +3e0";
    assert!((model(text).random_value(None).unwrap() + 3.0).abs() < 1e-9);
}

#[test]
fn every_form_of_start_reads() {
    let start = |line: &str| {
        model(&format!("states: a b c actions: 1 observations: 1 {line} T: * : * reset O: * uniform"))
            .transitions(0, 0)
            .to_vec()
    };
    for line in ["start: a c", "start include: 0 c", "start exclude: b", "start: .5 0 0.5"] {
        assert_eq!(start(line), [(0, 0.5), (2, 0.5)], "{line}");
    }
    assert_eq!([start("start: b"), start("start: 1")], [[(1, 1.0)]; 2]);
    assert_eq!(start("start: uniform"), start(""));
}

#[test]
fn mistakes_are_refused_with_their_line() {
    for (tail, cause) in [
        ("start: 0 0", "sums to 0"),
        ("O: go : 1 0.4 0.7", "sums to 1.1"),
        ("T: og uniform", "did you mean `go`"),
        ("T: go : 0 0.5", "cut short"),
        ("T: go : 0 0.5 0.5 0.1", "too many numbers"),
        ("T: go : 0 -0.5 1.5", "from 0 to 1"),
        ("R: * : * : * : * nan", "finite"),
        ("R: * : * : * : * 1e999", "finite"),
        ("R: * : 2 : * : * 1", "use 0 to 1"),
        ("discount: 1.5", "from 0 to 1"),
    ] {
        let message = read(&format!("{HEAD}{tail}")).unwrap_err().to_string();
        assert!(message.starts_with("m.pomdp:7:") && message.contains(cause), "{tail}: {message}");
    }
    for (text, cause) in [
        ("states: 4000000000", "limit"),
        ("states: a a", "two states"),
        ("states: 5000 actions: 1 observations: 5000 T: * uniform O: * uniform", "limit"),
        ("states: 900000 actions: 1 observations: 1 T: * uniform O: * uniform", "limit"),
    ] {
        assert!(read(text).unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn an_impossible_observation_is_an_error() {
    assert!(model(&format!("{HEAD}O: go : * 1 0")).filter(&[0.5, 0.5], 0, 1).is_err());
}

#[test]
fn export_keeps_every_model() {
    let mut registry = Registry::default();
    psr_gym_envs::register(&mut registry);
    let absorbing = model(&format!("{HEAD}T: go : 1 0 1\nR: * : 0 : 1 : y 4"));
    assert!(absorbing.is_terminal(1));
    let built_in = registry.envs().iter().filter_map(|entry| entry.build(&Table::new()).unwrap().model());
    for original in built_in.chain([absorbing.into()]) {
        assert!(model(&pomdp::write(&original)) == *original, "{:?}", original.problem());
    }
}

#[test]
fn mutated_files_give_a_model_or_an_error() {
    let text = format!("{HEAD}start: 0.5 0.5\nT: * : 1 reset\nR: go : 0 1 2 3 4\nR: * : * : 1 : y 8");
    let spaced = text.replace(':', " : ");
    let words: Vec<&str> =
        spaced.split_whitespace().chain(["é", "#", "\n", "-1", "1e9", "include", "identity", "\u{a0}"]).collect();
    let (rng, mut accepted) = (&mut Seed::new(1).rng(), 0);
    for _ in 0..20_000 {
        let mut mutant = words[..words.len() - 8].to_vec();
        for _ in 0..=rng.below(3) {
            let at = rng.below(mutant.len());
            mutant.splice(at..at + rng.below(2), rng.chance(0.7).then(|| words[rng.below(words.len())]));
        }
        if let Ok(file) = read(&mutant.join(" ")) {
            assert!(file.model.random_value(Some(5)).unwrap().is_finite());
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}

#[test]
fn a_sign_is_a_token_of_its_own() {
    for (statement, reward) in [
        ("R: go : * : * : * - 1", -1.0),
        ("R:go:*:*:*-1", -1.0),
        ("R:go:*:*:*+ 2.5e-1", 0.25),
        ("R:go:*:*:*3", 3.0),
        ("R:0:0:0:0-2", -2.0),
        ("R:0:0:0:x+2", 2.0),
        ("R: go : 0 : 0\n-\n4-5", -4.0),
    ] {
        assert_eq!(model(&format!("{HEAD}{statement}")).reward(0, 0, 0, 0), reward, "{statement}");
    }
    assert!(read(&format!("{HEAD}R: go : * : * : * - -1")).is_err());
    let named = model("states: 1-2 c+d actions: 1 observations: 1 T: * identity O: * uniform R: * : c+d : * : * 1");
    assert_eq!(named.expected_rewards(0), [0.0, 1.0]);
}

#[test]
fn export_renames_what_other_solvers_cannot_read_and_says_so() {
    let names = ["fermé", "ferme", "2", "low risk", "uniform", "T", "a\nb", "日本"];
    let problem = psr_gym_core::Problem::new([1, 2], psr_gym_core::Space::named(0..2), 0.5);
    let stay = |_, state| vec![(state, 1.0)];
    let original = TabularModel::builder(names, problem).build(stay, |_, _| vec![(1, 1.0)], |a, s, _| (a * s) as f64);
    let text = pomdp::write(original.as_ref().unwrap());
    let again = model(&text);
    for (old, new) in names.iter().zip(again.states()) {
        assert!(new.starts_with(|first: char| first.is_ascii_alphabetic()), "{new}");
        assert!(new.chars().all(|character| character.is_ascii_alphanumeric() || character == '_'), "{new}");
        assert!(old == new || text.contains(&format!("{new}, is {old:?}")), "{text}");
    }
    assert!(text.contains("actions: a_1 a_2\nobservations: 2\n") && text.contains("# action 0, a_1, is \"1\""));
    assert_eq!(
        (again.states()[1].as_str(), again.expected_rewards(1)),
        ("ferme", original.unwrap().expected_rewards(1))
    );
}

#[test]
fn check_passes_where_rewards_or_survival_reveal_a_hidden_state() {
    let head = "discount: 0.9 states: 2 actions: 1 observations: 1 O: * uniform";
    for rest in ["T: * identity R: 0 : 1 3 4", "start: 0 T: 0 0.8 0.2 0 1 R: 0 : 0 : * : * 1"] {
        psr_gym_envs::check(|| Ok(TabularEnv::new(model(&format!("{head} {rest}"))))).unwrap();
    }
}
