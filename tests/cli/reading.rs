//! Logs as people save them. Each test writes one experience in several ways, and knows what it was.

use crate::Desk;
use psr_gym::data::{self, Layout, ReadOptions, Reading};
use psr_gym::{Dataset, ObservationRef, Problem, Seed, Space};

/// One step of a game in which a lamp shows 0 or 1, and pressing the same button pays 1.
#[derive(Clone, Copy)]
pub struct Trial {
    pub episode: usize,
    pub step: usize,
    pub lamp: usize,
    pub button: usize,
    pub reward: usize,
    pub next_lamp: usize,
    pub last: usize,
}

pub fn trials(episodes: usize) -> Vec<Trial> {
    let (mut rng, mut all) = (Seed::new(0).rng(), Vec::new());
    for episode in 0..episodes {
        let mut lamp = rng.below(2);
        for step in 0..6 {
            let (button, next_lamp) = (rng.below(2), rng.below(2));
            let (reward, last) = (usize::from(button == lamp), usize::from(step == 5));
            all.push(Trial { episode, step, lamp, button, reward, next_lamp, last });
            lamp = next_lamp;
        }
    }
    all
}

pub fn csv(header: &str, trials: &[Trial], row: impl Fn(Trial) -> String) -> String {
    trials.iter().fold(format!("{header}\n"), |text, &trial| text + &row(trial) + "\n")
}

/// The dataset that the trials are, built without the reader.
fn truth(trials: &[Trial], sees_reset: bool, terminates: bool) -> Dataset {
    let mut data = Dataset::new(Problem::new(0..2, Space::named(0..2), 0.95)).unwrap();
    for t in trials {
        if t.step == 0 {
            data.begin_episode(sees_reset.then_some(ObservationRef::Discrete(t.lamp))).unwrap();
        }
        data.push(t.button, ObservationRef::Discrete(t.next_lamp), t.reward as f64, terminates && t.last == 1).unwrap();
    }
    data
}

pub fn read_with(text: &str, columns: &str, layout: Option<Layout>) -> psr_gym::Result<(Dataset, Reading)> {
    let (desk, mut options) = (Desk::new(), ReadOptions::default());
    (options.columns, options.layout) = (columns.to_owned(), layout);
    desk.write("log.csv", text);
    data::read_with(&desk.path("log.csv"), &options)
}

#[track_caller]
pub fn read(text: &str) -> (Dataset, Reading) {
    read_with(text, "", None).unwrap()
}

#[track_caller]
fn assert_reads_as(text: &str, expected: &Dataset) {
    let (data, reading) = read(text);
    assert!(data == *expected && reading.warnings.is_empty(), "{reading:?}\n{}", &text[..120]);
}

#[track_caller]
pub fn assert_warns(reading: &Reading, words: &[&str]) {
    assert!(reading.warnings.iter().any(|warning| words.iter().all(|word| warning.contains(word))), "{reading:?}");
}

#[test]
fn the_fields_names_are_understood_in_any_case_and_spacing() {
    let all = trials(5);
    for header in [
        "episode,action,observation,reward,terminated",
        "episode_id,actions,observations,rewards,terminals",
        "Episode ID,Choice,State,Rew,Done",
        "# EpisodeNumber,ACT,obs,Reward (points),is-terminal",
        "subjID,response,obs,rews,terminations",
        "traj,a,s,r,dones",
    ] {
        let text = csv(header, &all, |t| format!("{},{},{},{},{}", t.episode, t.button, t.next_lamp, t.reward, t.last));
        assert_reads_as(&text, &truth(&all, false, true));
    }
}

#[test]
fn a_time_limit_is_not_a_termination() {
    let all = trials(5);
    for (flags, both) in [("terminals,timeouts", false), ("dones,timeouts", true), ("terminated,done", false)] {
        let row =
            |t: Trial| format!("{},{},{},{},{}", t.button, t.next_lamp, t.reward, t.last * usize::from(both), t.last);
        assert_reads_as(&csv(&format!("action,obs,reward,{flags}"), &all, row), &truth(&all, false, false));
    }
    let row = |t: Trial| format!("{},{},{},{}", t.button, t.next_lamp, t.reward, t.step == 0);
    assert_reads_as(&csv("actions,obs,rewards,episode_starts", &all, row), &truth(&all, false, false));
}

#[test]
fn a_next_observation_means_that_the_observation_came_first() {
    let all = trials(5);
    for (present, next) in
        [("observation", "next_observation"), ("obs", "Next Obs"), ("state", "state'"), ("obs", "new_state")]
    {
        let row = |t: Trial| format!("{},{},{},{},{}", t.lamp, t.button, t.reward, t.next_lamp, t.last);
        assert_reads_as(&csv(&format!("{present},action,reward,{next},done"), &all, row), &truth(&all, true, true));
    }
    // The hidden state is not the observation, and neither is the next one.
    let row = |t: Trial| format!("{},{},{},{},9,9", t.episode, t.button, t.next_lamp, t.reward);
    let (data, reading) = read(&csv("episode,action,observation,reward,state,next_state", &all, row));
    assert!(data == truth(&all, false, false) && reading.ignored == ["state", "next_state"]);
}

#[test]
fn an_observation_left_of_the_action_is_warned_of_and_the_flag_settles_it() {
    let all = trials(5);
    let text = csv("episode,observation,action,reward", &all, |t| {
        format!("{},{},{},{}", t.episode, t.lamp, t.button, t.reward)
    });
    assert_warns(&read(&text).1, &["--layout before"]);
    assert!(read_with(&text, "", Some(Layout::After)).unwrap().1.warnings.is_empty());
    let (data, reading) = read_with(&text, "", Some(Layout::Before)).unwrap();
    assert!(reading.warnings.is_empty() && reading.gaps == 0 && data.episodes().len() == 5);
    for (step, t) in data.episodes().flat_map(|episode| episode.transitions()).zip(&all) {
        let seen = (t.last == 0).then_some(t.next_lamp);
        assert_eq!((step.action, step.observation.symbol(), step.reward), (t.button, seen, t.reward as f64));
    }

    let with_last_row = csv("episode,observation,action,reward,done", &all, |t| {
        let closing = if t.last == 1 { format!("\n{},{},,,", t.episode, t.next_lamp) } else { String::new() };
        format!("{},{},{},{},{}{closing}", t.episode, t.lamp, t.button, t.reward, t.last)
    });
    assert!(read_with(&with_last_row, "", Some(Layout::Before)).unwrap().0 == truth(&all, true, true));
}

#[test]
fn a_policy_learned_from_the_commonest_layout_follows_the_lamp() {
    let (desk, all) = (Desk::new(), trials(60));
    let row = |t: Trial| format!("{},{},{},{},{}", t.episode, t.lamp, t.button, t.reward, t.next_lamp);
    desk.write("next.csv", csv("episode,observation,action,reward,next_observation", &all, row));
    desk.write("plain.csv", csv("episode,observation,action,reward,unused", &all, row));
    for log in ["next.csv", "plain.csv --layout before"] {
        desk.expect(0, &format!("fit {log} --set planning_effort=0.2 --out m"));
        desk.expect(0, &format!("predict m {log} --out p.csv"));
        assert!(
            desk.rows("p.csv").iter().zip(&all).all(|(row, t)| row["advised_action"] == t.lamp.to_string()),
            "{log}"
        );
    }
}

#[test]
fn values_are_read_as_tools_write_them() {
    let all = trials(5);
    let forms: [fn(usize) -> String; 5] = [
        |value| format!("{value}.00"),
        |value| format!("{:.18e}", value as f64),
        |value| format!("np.int64({value})"),
        |value| format!("tensor([{value}.])"),
        |value| format!("[{value}]"),
    ];
    for form in forms {
        let row = |t: Trial| [t.episode, t.button, t.next_lamp, t.reward, t.last].map(form).join(",");
        let text = csv("# episode,action,observation,reward,done", &all, row);
        assert_reads_as(&text, &truth(&all, false, true));
        assert_reads_as(&text.replace(',', " "), &truth(&all, false, true));
    }
    let row =
        |t: Trial| format!("{},{},{},{}", t.button, t.next_lamp, ["False", "TRUE"][t.reward], ["no", "True"][t.last]);
    assert_reads_as(&csv("action,observation,reward,done", &all, row), &truth(&all, false, true));

    let row = |t: Trial| {
        let reset = if t.step == 0 { format!("{},NA,{},0,NA\n", t.episode, t.lamp) } else { String::new() };
        format!("{reset}{},{}.0,{},{},0", t.episode, t.button, t.next_lamp, t.reward)
    };
    assert_reads_as(&csv("episode,action,observation,reward,done", &all, row), &truth(&all, true, false));

    let huge = read(&csv("action,observation", &all, |t| format!("0,{}", (1u64 << 63) + t.step as u64 % 3))).0;
    assert_eq!(huge.problem().observations, Space::named((0..3).map(|code| (1u64 << 63) + code)));
}

#[test]
fn a_vector_in_a_cell_is_a_real_observation() {
    let clean = read("action,obs_0,obs_1\ngo,0.5,-2\ngo,1,0.25\n").0;
    assert_eq!(clean.observations().next(), Some(ObservationRef::Real(&[0.5, -2.0])));
    for [first, second] in [
        ["[ 0.5 -2. ]", "[1.   0.25]"],
        ["\"[0.5, -2]\"", "\"[1, 0.25]\""],
        ["\"array([ 0.5, -2. ], dtype=float32)\"", "\"array([1.  , 0.25], dtype=float32)\""],
        ["\"(np.float32(0.5), np.float32(-2.0))\"", "\"(np.float32(1.0), np.float32(0.25))\""],
        ["\"[[ 0.5]\n [-2. ]]\"", "\"[[1.  ]\n [0.25]]\""],
    ] {
        assert_reads_as(&format!("action,observation\ngo,{first}\ngo,{second}\n"), &clean);
    }
    for (cell, cause) in [("[1.5 2 3]", ":3: `observation` has 3 values"), ("[1.5 ... 3]", "left out")] {
        let message = read_with(&format!("action,observation\ngo,[0.5 1]\ngo,{cell}\n"), "", None).unwrap_err();
        assert!(message.to_string().contains(cause), "{message}");
    }
}

#[test]
fn one_text_cell_does_not_turn_numbers_into_names() {
    let all = trials(5);
    let with = |odd: &'static str, scale: f64| {
        let cell = move |t: Trial| {
            if (t.episode, t.step) == (1, 1) { odd.to_owned() } else { (t.lamp as f64 * scale).to_string() }
        };
        csv("action,observation", &all, move |t| format!("0,{}", cell(t)))
    };
    let (data, reading) = read(&with("NA", 0.5));
    assert!(data.problem().observations == Space::Real(vec![1]) && reading.gaps == 1);
    assert!(
        read_with(&with("broken", 0.5), "", None).unwrap_err().to_string().contains(":9: `observation` is `broken`")
    );
    let (data, reading) = read(&with("broken", 1.0));
    assert!(data.problem().observations == Space::named(0..2) && reading.gaps == 1);
    assert_warns(&reading, &["`broken`", "line 9"]);
}

#[test]
fn people_sessions_and_blocks_make_the_key_together() {
    let all = trials(8);
    let row = |t: Trial| {
        let [subject, session, block] = [4, 2, 1].map(|size| t.episode / size % 2);
        format!("p{subject},{session},{block},{},{},{},{}", t.step + 1, t.button, t.next_lamp, t.reward)
    };
    assert_reads_as(&csv("participant,session,block,trial,choice,obs,reward", &all, row), &truth(&all, false, false));

    let text = csv("who,day,part,trial,choice,obs,reward", &all, row);
    let (data, reading) = read_with(&text, "episode=day+part", None).unwrap();
    assert_eq!(data.episodes().len(), 8);
    assert_warns(&reading, &["`trial` restarts", "--columns episode=day+part+who"]);
    assert_warns(&read_with(&text, "episode=day+part,step=", None).unwrap().1, &["comes back", "episode=day+part+who"]);
    assert!(read_with(&text, "episode=who+day+part", None).unwrap().0 == truth(&all, false, false));

    let mut side_by_side = trials(2);
    side_by_side.sort_by_key(|t| t.step);
    let text =
        csv("rig,step,action,obs", &side_by_side, |t| format!("{},{},{},{}", t.episode, t.step, t.button, t.lamp));
    assert_warns(&read(&text).1, &["`step` repeats", "--columns episode=rig"]);
}

#[test]
fn a_step_column_puts_rows_in_order() {
    let all = trials(5);
    let row = |t: Trial| format!("{},{},{},{},{}", t.episode, t.step, t.button, t.next_lamp, t.reward);
    let (mut newest_first, mut shuffled) = (all.clone(), all.clone());
    newest_first.reverse();
    shuffled.chunks_mut(6).for_each(|episode| Seed::new(episode[0].episode as u64).rng().shuffle(episode));
    assert_reads_as(&csv("episode,step,action,obs,reward", &newest_first, row), &truth(&all, false, false));
    assert!(read(&csv("episode,t,action,obs,reward", &shuffled, row)).0 == truth(&all, false, false));

    let stamped = |t: Trial| {
        format!("2024-03-0{} 10:00:0{},{},{},{},{}", t.episode + 1, t.step, t.button, t.next_lamp, t.reward, t.last)
    };
    assert_reads_as(&csv("timestamp,action,obs,reward,done", &newest_first, stamped), &truth(&all, false, true));
    // A reaction time says nothing of the order.
    let timed =
        |t: Trial| format!("{},{},{},{},{}", t.episode, 900 - t.step * 37 % 100, t.button, t.next_lamp, t.reward);
    assert_reads_as(&csv("episode,time,action,obs,reward", &all, timed), &truth(&all, false, false));
}

#[test]
fn any_column_can_take_any_role() {
    let text = "subject,trial,choice,reward,colour,heat\nann,1,L,1,red,0.5\nann,2,R,0,blue,2\nann,3,L,0,red,1\n";
    let (bandit, _) = read(text);
    assert!(bandit.observations().map(ObservationRef::symbol).eq([Some(1), Some(0), Some(0)]));

    let (person, reading) = read_with(text, "observation=choice,action=reward", Some(Layout::Before)).unwrap();
    assert_eq!(person.problem(), &Problem::new(0..2, Space::named(["L", "R"]), 0.95));
    assert!(reading.roles.iter().all(|(role, _)| *role != "reward"));

    let joint = read_with(text, "observation=colour+reward,reward=reward", None).unwrap().0;
    assert_eq!(joint.problem().observations, Space::named(["blue+0", "red+0", "red+1"]));
    let mixed = read_with(text, "observation=Colour+heat", None).unwrap().0;
    assert_eq!(mixed.problem().components, ["colour=blue", "colour=red", "heat"]);
    assert_eq!(mixed.observations().next(), Some(ObservationRef::Real(&[0.0, 1.0, 0.5])));

    for (columns, cause) in
        [("action=choise", "did you mean `choice`"), ("acton=choice", "did you mean `action`"), ("choice", "ROLE=NAME")]
    {
        assert!(read_with(text, columns, None).unwrap_err().to_string().contains(cause), "{columns}");
    }
}

#[test]
fn what_is_not_used_or_looks_wrong_is_said() {
    let (desk, all) = (Desk::new(), trials(10));
    let name = |t: Trial| if (t.episode, t.step) == (0, 2) { "quiet." } else { ["quiet", "loud"][t.lamp] };
    let row = |t: Trial| format!("{},{},{},hot,{}", t.episode, t.button, name(t), t.reward);
    desk.write("log.csv", csv("episode,action,observation,observation2,gain", &all, row));
    let facts = desk.json("inspect log.csv");
    let expected = serde_json::json!({
        "roles": { "episode": ["episode"], "action": ["action"], "observation": ["observation"] },
        "ignored": ["observation2", "gain"], "layout": "after",
        "episodes": 10, "steps": 60, "actions": 2, "observations": 3, "gaps": 0,
    });
    assert!(expected.as_object().unwrap().iter().all(|(key, value)| facts[key] == *value), "{facts}");
    let fitted = desk.expect(0, "fit log.csv --agent memoryless --out m").1;
    for said in [facts["warnings"].to_string(), fitted.clone()] {
        for words in ["--columns reward=gain", "`observation2` is not used", "is nearly `quiet`"] {
            assert!(said.contains(words), "{said}");
        }
    }
    assert!(
        [fitted, desk.expect(0, "predict m log.csv").1].iter().all(|said| said.contains("ignored: observation2, gain"))
    );
}

#[test]
fn predict_joins_back_to_the_log_and_keeps_names_apart_from_codes() {
    let (desk, all) = (Desk::new(), trials(10));
    let row = |t: Trial, seen: &str| {
        format!("=s{},{},{},{seen},{}", 100 + t.episode, t.step + 1, ["run", "fix"][t.button], t.reward)
    };
    let (header, name) = ("subject,trial,action,observation,reward", |t: Trial| ["quiet", "loud"][t.next_lamp]);
    desk.write("train.csv", csv(header, &all, |t| row(t, name(t))));
    desk.write("test.csv", csv(header, &all, |t| row(t, if t.step == 3 { "smoke" } else { name(t) })));
    desk.expect(0, "fit train.csv --agent memoryless --out m");
    assert!(desk.expect(0, "predict m test.csv --out p.csv").1.contains("never seen the observation `smoke`"));
    let rows = desk.rows("p.csv");
    assert_eq!(rows.len(), all.len());
    for ((row, t), line) in rows.iter().zip(&all).zip(2..) {
        let id = format!("'=s{}", 100 + t.episode);
        assert_eq!(
            [&row["episode"], &row["subject"], &row["trial"], &row["line"]],
            [&id, &id, &(t.step + 1).to_string(), &line.to_string()]
        );
        assert_eq!(row["note"] == "unseen observation" && row["observation"] == "smoke", t.step == 3);
    }

    desk.write(
        "codes.csv",
        csv("subject,action,observation", &all, |t| format!("{},{},{}", t.episode, t.button, t.next_lamp)),
    );
    desk.refuses("predict m codes.csv", &["codes", "--names"]);
    assert_eq!(
        desk.json("predict m codes.csv --names action=run+fix,observation=quiet+loud"),
        desk.json("predict m train.csv")
    );
    for command in ["predict m train.csv --out p.npz", "predict m train.csv --out p.txt", "fit train.csv --out m.pkl"] {
        desk.refuses(command, &["does not write that format"]);
    }
}

#[test]
fn a_model_remembers_how_text_and_numbers_were_mixed() {
    let (desk, all) = (Desk::new(), trials(20));
    let row = |t: Trial| format!("{},{},{}.5,{}", t.button, ["red", "blue"][t.next_lamp], t.step, t.reward);
    desk.write("all.csv", csv("action,colour,heat,reward", &all, row));
    let reds: Vec<Trial> = all.into_iter().filter(|t| t.next_lamp == 0).collect();
    desk.write("reds.csv", csv("action,colour,heat,reward", &reds, row));
    desk.expect(0, "fit all.csv --columns observation=colour+heat --agent memoryless --out m");
    let error = |columns: &str| {
        desk.json(&format!("predict m reds.csv --columns observation={columns}"))["prediction_rmse"].as_f64()
    };
    assert_eq!(error("heat+colour"), Some(error("colour+heat").unwrap()));
    desk.write("renamed.csv", desk.read("reds.csv").replacen("heat", "warmth", 1));
    desk.refuses("predict m renamed.csv --columns observation=warmth+colour", &["colour=blue, colour=red, heat"]);
}

#[test]
fn gzip_is_read_and_written() {
    let desk = Desk::new();
    for name in ["t.csv", "t.csv.gz"] {
        desk.expect(0, &format!("collect tiger --steps 500 --out {name}"));
    }
    assert!(data::read(&desk.path("t.csv")).unwrap() == data::read(&desk.path("t.csv.gz")).unwrap());
    let packed = std::fs::read(desk.path("t.csv.gz")).unwrap();
    assert!(packed.starts_with(b"\x1f\x8b"));
    desk.write("cut.csv.gz", &packed[..packed.len() / 2]);
    desk.refuses("inspect cut.csv.gz", &["not a whole gzip file"]);
}
