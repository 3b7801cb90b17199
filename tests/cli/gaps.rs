//! Logs with holes in them.

use crate::Desk;
use crate::reading::{Trial, assert_warns, csv, read, read_with, trials};
use psr_gym::ObservationRef::{Bytes, Discrete, Missing, Real};
use psr_gym::data::{self, Layout};
use psr_gym::{Dataset, ModelPolicy, Policy, Problem, Seed, Silent, Space, Table, TabularModel, planning};

#[test]
fn a_missing_observation_or_trial_is_a_gap_and_nothing_else() {
    for hole in ["", "NA", "NaN", "#N/A", "null"] {
        let text =
            format!("action,observation,reward\ngo,a,1\ngo,{hole},2\n{hole},b,3\nstay,a,4\ngo,b,{hole}\ngo,a,0\n");
        let (data, reading) = read(&text);
        assert_eq!(data.problem(), &Problem::new(["go", "stay"], Space::named(["a", "b"]), 0.95));
        assert_eq!((data.episodes().len(), reading.gaps), (1, 3));
        let steps = data.episodes().flat_map(|episode| episode.transitions());
        let steps: Vec<_> = steps.map(|step| (step.after_gap, step.observation, step.reward)).collect();
        let after_b = Some(Discrete(1));
        assert_eq!(
            steps,
            [(None, Discrete(0), 1.0), (None, Missing, 2.0), (after_b, Discrete(0), 4.0), (after_b, Discrete(0), 0.0)]
        );
        assert_warns(&reading, &["action is missing", "line 4"]);
    }
}

#[test]
fn rows_that_are_not_there_are_a_gap() {
    let kept: Vec<Trial> = trials(3).into_iter().filter(|t| t.step != 2).collect();
    let (data, reading) =
        read(&csv("episode,step,action,obs", &kept, |t| format!("{},{},0,{}", t.episode, t.step, t.lamp)));
    assert_eq!((data.episodes().len(), data.steps(), reading.gaps), (3, 15, 3));

    let (data, reading) = read("obs,action,next_obs\na,go,b\nb,go,c\na,go,b\n");
    assert_eq!(data.episodes().next().unwrap().transitions().last().unwrap().after_gap, Some(Discrete(0)));
    assert_warns(&reading, &["not the next observation of the row before", "line 4"]);

    let missed = "subject,cue,choice,reward,timeout\nann,a,go,1,0\nann,b,NA,0,1\nann,a,go,1,0\n";
    let (data, reading) = read_with(missed, "", Some(Layout::Before)).unwrap();
    assert_eq!((data.episodes().len(), data.steps(), reading.gaps), (1, 2, 1));
}

#[test]
fn gaps_survive_writing_and_reading() {
    let desk = Desk::new();
    for (space, seen) in [
        (Space::named(["x"]), Discrete(0)),
        (Space::Real(vec![2]), Real(&[0.5, 1.0])),
        (Space::Bytes(vec![2]), Bytes(&[7, 9])),
    ] {
        let rng = &mut Seed::new(0).rng();
        let mut original = Dataset::new(Problem::new(["go"], space, 0.9)).unwrap();
        for _ in 0..40 {
            let mut maybe = || if rng.chance(0.3) { Missing } else { seen };
            original.begin_episode(Some(maybe())).unwrap();
            for reward in [1.0, 2.0, 3.0] {
                match maybe() {
                    Missing => original.push_after_gap(maybe(), 0, maybe(), reward, false).unwrap(),
                    _ => original.push(0, maybe(), reward, false).unwrap(),
                }
            }
        }
        for name in ["d.csv", "d.npz"] {
            data::write(&original, &desk.path(name)).unwrap();
            assert!(data::read(&desk.path(name)).unwrap() == original, "{name} {seen:?}");
        }
    }
}

#[test]
fn a_filter_passes_over_a_gap_by_bayes_rule() {
    let problem = Problem::new(["wait", "swap"], Space::named(["dark", "lit"]), 0.5);
    let model = TabularModel::builder(["off", "on"], problem).start(vec![(0, 1.0)]).build(
        |action, state| if action == 0 { vec![(state, 0.9), (1 - state, 0.1)] } else { vec![(1 - state, 1.0)] },
        |_, next| vec![(next, 0.8), (1 - next, 0.2)],
        |_, _, _| 0.0,
    );
    let model = model.unwrap();
    let plan = planning::plan(&model, &planning::PlanOptions::new(0.5), &mut Silent).unwrap();
    let mut policy = ModelPolicy::from_plan(&model, plan).unwrap();
    policy.observe_gap(Discrete(0));
    let (off, on) = (0.5 * 0.9 * 0.8, (0.5 * 0.1 + 0.5) * 0.2);
    assert!((policy.state().unwrap()[0] - off / (off + on)).abs() < 1e-9);
    policy.reset(None);
    policy.observe(0, Missing);
    assert!((policy.state().unwrap()[0] - 0.9).abs() < 1e-9);
}

#[test]
fn every_agent_learns_tiger_from_a_log_with_holes() {
    let (desk, rng) = (Desk::new(), &mut Seed::new(0).rng());
    let mut tiger = psr_gym::registry().env("tiger").unwrap().build(&Table::new()).unwrap();
    let whole = psr_gym::collect(tiger.as_mut(), &mut psr_gym::RandomPolicy::new(3), 60_000, Seed::new(1)).unwrap();
    let (problem, mut text) = (whole.problem(), "episode,action,observation,reward\n".to_owned());
    for (number, episode) in whole.episodes().enumerate() {
        for step in episode.transitions() {
            let action = if rng.chance(0.02) { "NA" } else { &problem.actions[step.action] };
            let seen = if rng.chance(0.1) {
                "NA"
            } else {
                &problem.observations.names().unwrap()[step.observation.symbol().unwrap()]
            };
            text += &format!("{number},{action},{seen},{}\n", step.reward);
        }
    }
    desk.write("holes.csv", text);
    for agent in ["tpsr", "tpsr-em", "em-hmm"] {
        desk.expect(0, &format!("fit holes.csv --agent {agent} --set planning_effort=0.5 --out m"));
        // The optimum is 19.4, and listening for ever gives −20.
        assert!(desk.json("eval m tiger --episodes 3000")["return"].as_f64().unwrap() > 14.0, "{agent}");
        assert!(desk.json("predict m holes.csv")["log_likelihood"].as_f64().unwrap() > -0.69, "{agent}");
    }
}

#[test]
fn a_reward_counts_though_no_observation_follows_it() {
    let (desk, all) = (Desk::new(), trials(40));
    let row = |t: Trial| format!("{}-{},{},{},{}", t.episode, t.step, t.lamp, t.button, t.reward);
    desk.write("single.csv", csv("episode,cue,choice,reward", &all, row));
    for agent in ["tpsr-em", "em-hmm", "memoryless"] {
        desk.expect(0, &format!("fit single.csv --layout before --agent {agent} --out m"));
        desk.expect(0, "predict m single.csv --layout before --out p.csv");
        assert!(
            desk.rows("p.csv").iter().zip(&all).all(|(row, t)| row["advised_action"] == t.lamp.to_string()),
            "{agent}"
        );
    }
    desk.refuses("fit single.csv --layout before --agent tpsr --out m", &["no episode has"]);
}
