//! The POMDPX reader and writer.

use psr_gym_core::{Environment, Registry, Seed, Table, TabularModel};
use psr_gym_envs::{TabularEnv, pomdp, pomdpx};

/// Its state is 2 × room + lamp, and its observation 3 × room + glow, where a glow of 2 is the start.
const LAMP: &str = include_str!("files/lamp.pomdpx");
const WAIT: usize = 0;
const WALK: usize = 1;

fn read(text: &str) -> psr_gym_core::Result<pomdp::PomdpFile> {
    pomdpx::parse(text, "m.pomdpx".as_ref())
}

fn model(text: &str) -> TabularModel {
    read(text).unwrap().model
}

fn edited(old: &str, new: &str) -> String {
    assert!(LAMP.contains(old), "{old}");
    LAMP.replacen(old, new, 1)
}

#[test]
fn wildcards_keywords_and_later_entries_give_the_tables_worked_by_hand() {
    let lamp = model(LAMP);
    assert_eq!(lamp.states(), ["s0_off", "s0_on", "s1_off", "s1_on", "s2_off", "s2_on"]);
    assert_eq!(lamp.start(), [(0, 0.125), (1, 0.125), (2, 0.375), (3, 0.375)]);
    assert_eq!(lamp.transitions(WAIT, 1), [(0, 0.25), (1, 0.75)]);
    assert_eq!(lamp.transitions(WAIT, 4), [(5, 1.0)]);
    assert_eq!(lamp.transitions(WALK, 3), [(2, 0.125), (3, 0.375), (5, 0.5)]);
    assert_eq!(lamp.observations(WAIT, 3), [(3, 0.125), (4, 0.875)]);
    assert_eq!(lamp.observations(WALK, 4), [(6, 0.5), (7, 0.5)]);
    assert_eq!(lamp.expected_rewards(WALK), [-1.0, 3.0, -1.0, 1.0, -1.0, -1.0]);
}

#[test]
fn a_fully_observed_variable_is_shown_at_reset_and_otherwise_nothing_is() {
    let (mut env, rng) = (TabularEnv::new(model(LAMP)), &mut Seed::new(0).rng());
    let names = env.spec().problem.observations.names().unwrap().to_vec();
    let firsts: Vec<&str> =
        (0..1000).map(|_| &*names[env.reset(rng).unwrap().unwrap().view().symbol().unwrap()]).collect();
    let count = |name: &str| firsts.iter().filter(|&&first| first == name).count();
    assert!((200..300).contains(&count("s0_start")) && count("s0_start") + count("s1_start") == 1000);
    psr_gym_envs::check(|| Ok(TabularEnv::new(model(LAMP)))).unwrap();

    let mut hidden = TabularEnv::new(model(&edited(" fullyObs=\"true\"", "")));
    assert!(hidden.reset(rng).unwrap().is_none() && hidden.spec().problem.observations.size() == 2);
}

#[test]
fn a_reward_may_depend_on_the_next_state_and_the_observation() {
    let text = edited("<Parent>room0 lamp0<", "<Parent>room1 glow<").replace(">- on<", ">- bright<");
    let lamp = model(&text);
    assert_eq!([lamp.reward(WALK, 1, 3, 4), lamp.reward(WALK, 1, 3, 3)], [1.0, -1.0]);
    assert!(model(&pomdpx::write(&lamp)) == lamp);
}

#[test]
fn mistakes_are_refused_with_their_line() {
    for (old, new, line, cause) in [
        ("0.5</Discount>", "1.5</Discount>", 4, "from 0 to 1"),
        ("&amp;", "&secret;", 3, "not expanded"),
        ("fullyObs=\"true\"", "fullyObs=\"yes\"", 7, "`true` or `false`"),
        ("<NumValues>3", "<NumValues>4000000000", 7, "from 1 to"),
        ("off on<", "on on<", 6, "repeated"),
        ("type=\"TBL\"", "type=\"DD\"", 14, "decision diagram"),
        ("0.25 0.75 0<", "0.25 0.75<", 18, "call for 3"),
        ("0.25 0.75 0<", "0.25 0.75 nan<", 18, "not a probability"),
        ("0 0.5 0.5", "0 0.5 0.6", 24, "room0 = s1 sum to 1.1"),
        ("walk - -", "wakl - -", 24, "did you mean `walk`"),
        ("walk - -", "walk -", 24, "act room0 room1"),
        ("act lamp1", "act lamp0", 33, "cannot stand"),
        ("<Var>glow", "<Var>glwo", 33, "did you mean `glow`"),
        ("</ObsFunction>", "</ObsFunktion>", 37, "not valid XML"),
        ("</pomdpx>", "", 47, "ends inside"),
    ] {
        let message = read(&edited(old, new)).unwrap_err().to_string();
        assert!(message.starts_with(&format!("m.pomdpx:{line}:")) && message.contains(cause), "{new}: {message}");
    }
}

#[test]
fn a_file_that_is_too_deep_or_too_large_is_refused_at_once() {
    let deep = edited("<Description>", &"<Description>".repeat(100_000));
    let more = "<StateVar vnamePrev='x0' vnameCurr='x1'><NumValues>900000</NumValues></StateVar></Variable>";
    let wide = edited("</Variable>", more);
    for text in [deep, wide] {
        assert!(read(&text).unwrap_err().to_string().contains("limit"));
    }
}

#[test]
fn a_row_that_misses_by_rounding_reads_with_a_warning() {
    let file = read(&edited("0.25 0.75 0<", "0.333 0.333 0.333<")).unwrap();
    assert!(file.warnings[0].starts_with("m.pomdpx:18:") && (file.model.start()[0].1 - 1.0 / 6.0).abs() < 1e-15);
}

#[test]
fn a_byte_order_mark_is_passed_over() {
    assert!(model(&format!("\u{feff}{LAMP}")) == model(LAMP) && read("\u{feff}>\n").is_err());
}

#[test]
fn export_keeps_every_model() {
    let mut registry = Registry::default();
    psr_gym_envs::register(&mut registry);
    let published = registry.env("rocksample").unwrap().build(&"exit = true".parse().unwrap()).unwrap().model();
    let built_in = registry.envs().iter().filter_map(|entry| entry.build(&Table::new()).unwrap().model());
    for original in built_in.chain(published).chain([model(LAMP).into()]) {
        assert!(model(&pomdpx::write(&original)) == *original, "{:?}", original.problem());
    }
}

#[test]
fn names_stay_text_in_a_written_file() {
    let problem = psr_gym_core::Problem::new(["<b>&amp;", "*"], psr_gym_core::Space::named(["low risk", "é"]), 0.5);
    let stay = |_, state| vec![(state, 1.0)];
    let original = TabularModel::builder(["-", "]]>"], problem).build(stay, stay, |a, s, _| (a * s) as f64).unwrap();
    let again = model(&pomdpx::write(&original));
    assert!(again.problem().actions == ["<b>&amp;", "*_"] && again.states() == ["-_", "]]>"]);
    assert_eq!(again.problem().observations.names().unwrap(), ["low_risk", "é"]);
    assert_eq!(again.expected_rewards(1), [0.0, 1.0]);
}

#[test]
fn mutated_files_give_a_model_or_an_error() {
    let spaced = LAMP.replace('<', " <").replace('>', "> ");
    let original: Vec<&str> = spaced.split(' ').filter(|word| !word.is_empty()).collect();
    let words = [&original[..], &["é", "&", "<!--", "-1", "1e9", "null", "<![CDATA[", "\u{a0}"]].concat();
    let (rng, mut accepted) = (&mut Seed::new(1).rng(), 0);
    for _ in 0..20_000 {
        let mut mutant = original.clone();
        for _ in 0..=rng.below(2) {
            let at = rng.below(mutant.len());
            mutant.splice(at..at + rng.below(2), rng.chance(0.7).then(|| words[rng.below(words.len())]));
        }
        if let Ok(file) = read(&mutant.join(" ")) {
            let value = file.model.random_value(Some(5)).unwrap();
            assert!(
                (model(&pomdpx::write(&file.model)).random_value(Some(5)).unwrap() - value).abs() <= 1e-9 * value.abs()
            );
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}

#[test]
fn a_short_file_of_dense_tables_is_refused_by_counting_its_chances() {
    let uniform = |variable: &str, parent: &str, instance: &str| {
        let entry = format!("<Entry><Instance>{instance}</Instance><ProbTable>uniform</ProbTable></Entry>");
        format!("<CondProb><Var>{variable}</Var><Parent>{parent}</Parent><Parameter>{entry}</Parameter></CondProb>")
    };
    let text = format!(
        "<pomdpx><Discount>0.5</Discount><Variable><StateVar vnamePrev='s' vnameCurr='t'><NumValues>50000</NumValues>\
         </StateVar><ActionVar vname='a'><NumValues>1</NumValues></ActionVar></Variable>\
         <StateTransitionFunction>{}</StateTransitionFunction></pomdpx>",
        uniform("t", "s", "- -")
    );
    assert!(read(&text).unwrap_err().to_string().contains("multiplied out"));
}

#[test]
fn export_writes_nothing_that_stricter_readers_refuse() {
    let seen = "discount: 0.5 states: 2 actions: 1 observations: 2 T: * uniform O: * 1 0 0 1";
    assert!(!pomdpx::write(&pomdp::parse(seen, "m".as_ref()).unwrap().model).contains("identity"));

    let names = |count: usize| (0..count).map(|value| format!("v{value}")).collect();
    let factors = psr_gym_core::Factors { visible: names(3), hidden: names(2), signals: names(1) };
    let builder = factors.builder(names(1), 0.5).unwrap().start(vec![(0, 0.5), (5, 0.5)]);
    let linked = builder.build(|_, state| vec![(state, 1.0)], |_, _| vec![(0, 1.0)], |_, _, _| 0.0).unwrap();
    let text = pomdpx::write(&linked);
    assert!(!text.split("</InitialStateBelief>").next().unwrap().contains('*') && model(&text) == linked);
}
