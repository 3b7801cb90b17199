//! Each doubt is said aloud, names a flag that settles it, and is not raised by a log that gives no cause.

use crate::{csv, lines, plain_csv, quietly, trials, truth, try_read, with_warning};
use psr_gym_core::{Dataset, Seed};
use psr_gym_logs::{Ends, ExtraRows, Layout};

fn terminations(data: &Dataset) -> usize {
    data.episodes().flat_map(|episode| episode.transitions()).filter(|step| step.terminated).count()
}

#[test]
fn a_reward_at_the_last_step_alone_suggests_that_episodes_end() {
    let text = csv("episode,action,observation,reward", &trials(40), |t| {
        format!("{},{},{},{}", t.episode, t.button, t.next_lamp, t.reward * usize::from(t.is_last))
    });
    assert_eq!(terminations(&with_warning(&text, "--ends terminal")), 0);
    assert_eq!(terminations(&quietly(&text, |options| options.ends = Some(Ends::Terminal))), 40);
    assert_eq!(terminations(&quietly(&text, |options| options.ends = Some(Ends::Cut))), 0);
}

#[test]
fn a_likely_code_for_no_value_is_a_gap_once_it_is_named() {
    let all = trials(20);
    let is_missed = |episode: usize, step: usize| episode.is_multiple_of(5) && step == 2;
    let missed_trials = csv("episode,action,observation,reward", &all, |t| match is_missed(t.episode, t.step) {
        true => format!("{},-1,{},-1", t.episode, t.next_lamp),
        false => format!("{},{},{},{}", t.episode, t.button + 1, t.next_lamp, t.reward),
    });
    let failed_sensor = csv("episode,action,observation,reward", &all, |t| {
        let heat = if is_missed(t.episode, t.step) { -999.0 } else { 20.25 + t.next_lamp as f64 };
        format!("{},{},{heat},{}", t.episode, t.button, t.reward)
    });
    for (text, code) in [(missed_trials, "-1"), (failed_sensor, "-999")] {
        with_warning(&text, "--missing");
        quietly(&text, |options| options.missing = Some(String::new()));
        let (data, reading) = try_read("x.csv", &text, |options| options.missing = Some(code.into())).unwrap();
        assert_eq!((data.problem().actions.len(), reading.gaps), (2, 4));
    }
}

#[test]
fn minus_one_as_a_level_or_a_loss_raises_no_doubt() {
    let signed = |bit: usize| 2 * bit as i32 - 1;
    let text = csv("episode,action,observation,reward", &trials(20), |t| {
        format!("{},{},{},{}", t.episode, signed(t.button), signed(t.next_lamp), signed(t.reward))
    });
    assert_eq!(quietly(&text, |_| ()).problem().actions, ["-1", "1"]);
}

#[test]
fn an_observation_that_never_changes_is_warned_of() {
    let text = csv("choice,stimulus,reward", &trials(20), |t| format!("{},door.png,{}", t.button, t.reward));
    with_warning(&text, "never changes");
    let bandit = quietly(&text, |options| options.columns = "observation=".into());
    assert_eq!(bandit.problem().observations.size(), 2);
}

#[test]
fn a_row_of_totals_is_left_out() {
    let all = trials(20);
    let paid: usize = all.iter().map(|t| t.reward).sum();
    for foot in [format!("Total,,,{paid}"), format!(",,,{paid}"), "Mean,0.5,0.5,0.5".to_owned()] {
        let text = plain_csv(&all) + &foot;
        assert!(with_warning(&text, "--extra-rows") == truth(&all, false, false), "{foot}");
        assert!(quietly(&text, |options| options.extra_rows = Some(ExtraRows::Drop)) == truth(&all, false, false));
    }
}

#[test]
fn the_filler_after_an_end_is_left_out_and_an_unpaid_first_step_is_kept() {
    let all = trials(40);
    let header = "env,obs,action,reward,next_obs,terminated";
    let row = |t: crate::Trial| format!("0,{},{},{},{},{}", t.lamp, t.button, t.reward, t.next_lamp, t.is_last);
    let mut last_seen = None;
    let with_fillers = csv(header, &all, |t| {
        let filler = last_seen.filter(|_| t.step == 0).map(|seen| format!("0,{seen},1,0,{},false\n", t.lamp));
        last_seen = Some(t.next_lamp);
        filler.unwrap_or_default() + &row(crate::Trial { reward: t.reward + 1, ..t })
    });
    let paid: Vec<_> = all.iter().map(|&t| crate::Trial { reward: t.reward + 1, ..t }).collect();
    assert!(with_warning(&with_fillers, "--extra-rows") == truth(&paid, true, true));
    assert_eq!(quietly(&with_fillers, |options| options.extra_rows = Some(ExtraRows::Keep)).steps(), all.len() + 39);

    let unpaid_at_first: Vec<_> = all.iter().map(|&t| crate::Trial { reward: t.reward.min(t.step), ..t }).collect();
    assert!(quietly(&csv(header, &unpaid_at_first, row), |_| ()) == truth(&unpaid_at_first, true, true));
}

#[test]
fn the_data_decides_whether_the_layout_is_doubted_and_not_the_order_of_columns() {
    let all = trials(200);
    let came_first = csv("episode,action,reward,observation", &all, |t| {
        format!("{},{},{},{}", t.episode, t.button, t.reward, t.lamp)
    });
    with_warning(&came_first, "--layout before");
    quietly(&came_first, |options| options.layout = Some(Layout::Before));

    let came_after = csv("episode,observation,action,reward", &all, |t| {
        format!("{},{},{},{}", t.episode, t.next_lamp, t.button, t.reward)
    });
    assert!(quietly(&came_after, |_| ()) == truth(&all, false, false));
}

#[test]
fn an_observation_that_shows_the_last_rows_reward_came_first() {
    let all = trials(100);
    let log = |lag: usize| {
        let row = |at: usize| format!("{},{},{}", all[at].button, all[at].reward, all[at - lag].reward);
        format!("action,reward,observation\n{}", lines(1..all.len(), row))
    };
    with_warning(&log(1), "--layout before");
    quietly(&log(0), |_| ());
}

#[test]
fn logs_of_random_machines_give_no_warning() {
    for seed in 0..40 {
        let rng = &mut Seed::new(seed).rng();
        let states = 3 + rng.below(6);
        let actions = 2 + rng.below(3);
        let outcomes: Vec<_> = (0..states * actions).map(|_| (rng.below(states), rng.below(5) as i32 - 2)).collect();
        let mut state = 0;
        let rows = lines(0..1500, |row| {
            let action = rng.below(actions);
            let (next, reward) = outcomes[state * actions + action];
            state = if rng.chance(0.2) { rng.below(states) } else { next };
            let seen = if seed % 2 == 0 { state as f64 } else { state as f64 + rng.below(100) as f64 / 128.0 };
            format!("{},{action},{seen},{reward}", row / 30)
        });
        quietly(&format!("episode,action,observation,reward\n{rows}"), |_| ());
    }
}
