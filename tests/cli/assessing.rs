//! `assess`, and the caution of `fit`.

use crate::Desk;
use psr_gym::Seed;
use serde_json::Value;

fn holds(estimate: &Value, truth: f64) -> bool {
    estimate["low"].as_f64().unwrap() <= truth && truth <= estimate["high"].as_f64().unwrap()
}

/// A log of `tiger` from the best rule, which opens a door once one side leads by two growls.
fn expert_log(episodes: usize) -> String {
    let mut rng = Seed::new(0).rng();
    let mut rows = vec!["episode,action,observation,reward,propensity".to_owned()];
    for episode in 0..episodes {
        let (mut is_left, mut lead) = (rng.chance(0.5), 0i32);
        for _ in 0..100 {
            let (action, reward, hears_left) = if lead.abs() < 2 {
                ("listen", -1, is_left == rng.chance(0.85))
            } else {
                let reward = if (lead > 0) == is_left { 10 } else { -100 };
                is_left = rng.chance(0.5);
                (if lead > 0 { "open-right" } else { "open-left" }, reward, rng.chance(0.5))
            };
            lead = if action == "listen" { lead + if hears_left { 1 } else { -1 } } else { 0 };
            let heard = if hears_left { "obs-left" } else { "obs-right" };
            rows.push(format!("{episode},{action},{heard},{reward},1"));
        }
    }
    rows.join("\n")
}

#[test]
fn a_random_log_gives_a_better_policy_whose_interval_holds_what_it_earns() {
    let desk = Desk::new();
    desk.expect(0, "collect tiger --steps 10000 --out old.csv");
    desk.expect(0, "collect tiger --steps 10000 --seed 1 --out new.csv");
    let fitted = desk.json("fit old.csv --out m.safetensors");
    let earned = desk.json("eval m.safetensors tiger --episodes 3000")["return"].as_f64().unwrap();
    assert_eq!(fitted["choices"]["caution"], "none");

    let [on_old, on_new] = ["old", "new"].map(|log| desk.json(&format!("assess m.safetensors {log}.csv")));
    assert_eq!(on_old, fitted["assessment"]);
    assert_ne!(desk.json("assess m.safetensors old.csv --seed 1")["gain"], on_old["gain"]);
    for found in [&on_old, &on_new] {
        assert!(found["verdict"] == "better" && holds(&found["policy"], earned), "{found} against {earned}");
    }

    // Its own steps are known again among others.
    let is_corrected = |found: &Value| found["basis"].to_string().contains("each half");
    assert!(is_corrected(&on_old) && !is_corrected(&on_new));
    assert!(is_corrected(&desk.json("assess m.safetensors new.csv old.csv")));
    assert!(desk.expect(0, "assess m.safetensors new.csv").0.contains("verdict: better"));
}

#[test]
fn a_strict_log_is_followed_unless_caution_is_off() {
    let desk = Desk::new();
    desk.write("expert.csv", expert_log(30));
    let cautious = desk.json("fit expert.csv --out cautious.safetensors");
    assert!(
        cautious["assessment"]["verdict"] == "unknown" && holds(&cautious["assessment"]["gain"], 0.0),
        "{cautious}"
    );
    assert!(cautious["warnings"].to_string().contains("shown to be better than the log's own"), "{cautious}");
    desk.expect(0, "predict cautious.safetensors expert.csv --out steps.csv");
    assert!(desk.rows("steps.csv").iter().all(|row| row["advised_action"] == row["action"]));

    // The optimum is 19.4, with a standard error here of about 0.5.
    assert!(desk.json("eval cautious.safetensors tiger --episodes 3000")["return"].as_f64() > Some(17.5));
    let bold = desk.json("fit expert.csv --no-caution --out bold.safetensors");
    assert!(bold["choices"].get("caution").is_none() && bold["assessment"]["verdict"] != "better", "{bold}");
}

#[test]
fn a_small_log_is_fitted_with_a_warning_and_gives_no_number() {
    let desk = Desk::new();
    desk.write("small.csv", expert_log(3));
    let fitted = desk.json("fit small.csv --out m.safetensors");
    assert!(fitted["assessment"].is_null() && fitted["warnings"].to_string().contains("not assessed"), "{fitted}");
    desk.refuses("assess m.safetensors small.csv", &["300 steps", "at least 500"]);
}

#[test]
fn propensities_are_read_kept_and_checked() {
    let desk = Desk::new();
    desk.write("log.csv", "action,observation,reward,p\na,x,1,0.25\nb,y,0,\na,x,1,1\n");
    let mut options = psr_gym::data::ReadOptions::default();
    options.columns = "propensity=p".to_owned();
    let log = psr_gym::data::read_with(&desk.path("log.csv"), &options).unwrap().0;
    let chances: Vec<_> =
        log.episodes().flat_map(|episode| episode.transitions()).map(|step| step.propensity).collect();
    assert_eq!(chances, [Some(0.25), None, Some(1.0)]);
    for name in ["again.csv", "again.npz"] {
        psr_gym::data::write(&log, &desk.path(name)).unwrap();
        assert_eq!(psr_gym::data::read(&desk.path(name)).unwrap(), log, "{name}");
    }

    desk.write("percent.csv", "action,observation,reward,propensity\na,x,1,0.5\nb,y,0,50\n");
    assert!(desk.expect(0, "inspect percent.csv").1.contains("is ignored"));
    desk.refuses("inspect percent.csv --columns propensity=propensity", &["percent.csv:3", "at most 1"]);
}

#[test]
fn an_action_that_the_model_never_saw_is_a_gap_to_it() {
    let desk = Desk::new();
    desk.expect(0, "collect tiger --steps 5000 --out old.csv");
    desk.expect(0, "fit old.csv --agent em-hmm --out m.safetensors");
    desk.write("new.csv", expert_log(10).replace("\n3,open-left,", "\n3,knock,"));

    let said = desk.expect(0, "predict m.safetensors new.csv --smooth --out steps.csv").1;
    let rows = desk.rows("steps.csv");
    let knock = rows.iter().position(|row| row["action"] == "knock").unwrap();
    assert!(said.contains("never seen the action `knock`") && rows.len() == 1000);
    assert!(rows[knock]["p_obs-left"].is_empty() && !rows[knock + 1]["p_obs-left"].is_empty());
    assert!(desk.json("assess m.safetensors new.csv")["log"]["estimate"].is_number());
}
