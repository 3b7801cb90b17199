//! `solve`, the files that it writes, and the bounds of a suite's ceiling.

use super::Desk;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

const LAMP: &str = include_str!("../../envs/tests/files/lamp.pomdpx");
const TIGER_OPTIMUM: f64 = 19.371368;

fn number(facts: &serde_json::Value, key: &str) -> f64 {
    facts[key].as_f64().unwrap()
}

#[test]
fn every_planner_brackets_the_optimum_and_a_precision_is_kept() {
    let desk = Desk::new();
    for flags in ["--precision 0.5", "--planner perseus", "--planner qmdp", "--target 10", "--jobs 2"] {
        let facts = desk.json(&format!("solve tiger {flags}"));
        assert!(number(&facts, "lower") <= TIGER_OPTIMUM + 1e-6 && number(&facts, "upper") >= TIGER_OPTIMUM, "{flags}");
    }
    let facts = desk.json("solve 4x3 --precision 1e-5");
    assert!(number(&facts, "upper") - number(&facts, "lower") <= 1e-5 && facts["value"] == facts["lower"]);
    // With one step left, listening is the best.
    let facts = desk.json("solve tiger --planner exact --horizon 1");
    let [lower, upper] = ["lower", "upper"].map(|key| number(&facts, key));
    assert!(lower <= -1.0 && -1.0 <= upper && upper - lower < 1e-12);

    desk.refuses("solve tiger --precision 0", &["above 0"]);
    desk.refuses("solve tiger --precision 1 --planner pbvi", &["`gap`"]);
    desk.refuses("solve tiger --out plan.csv", &[".policy", ".dot"]);
    desk.refuses("solve tiger --horizon 3 --out plan.pg", &["no clock"]);
    desk.refuses("solve tiger --horizon 3 --planner pbvi --simulate 9", &["first step", "--planner gap"]);
}

#[test]
fn a_plan_for_a_horizon_is_simulated_saved_run_and_shown() {
    let desk = Desk::new();
    let exact = number(&desk.json("solve tiger --discount 1 --horizon 12 --planner exact"), "value");
    let facts =
        desk.json("solve tiger --discount 1 --horizon 12 --precision 1e-4 --simulate 20000 --out p.safetensors");
    assert!(number(&facts, "lower") <= exact + 1e-6 && exact <= number(&facts, "upper"), "{facts}");
    assert!(number(&facts, "upper") - number(&facts, "lower") <= 1e-4, "{facts}");

    let run = desk.json("eval p.safetensors tiger --set discount=1 --episodes 20000");
    for found in [&facts, &run] {
        assert!((number(found, "return") - exact).abs() < 4.0 * number(found, "return_se"), "{found}");
    }
    assert!(run["episode_steps"] == 12.0 && number(&run, "ceiling_gap") < 0.002, "{run}");
    assert!(desk.expect(0, "eval p.safetensors tiger --set max_steps=30 --episodes 9").1.contains("starts over"));
    desk.expect(0, "show p.safetensors --out p.html");
    assert!(std::fs::read_to_string(desk.path("p.html")).unwrap().contains("planned for 12 steps"));
}

#[test]
fn converged_is_said_only_of_a_small_gap() {
    let desk = Desk::new();
    for (flags, stopped) in [
        ("--planner gap", "converged"),
        ("--planner exact", "converged"),
        ("--planner exact --precision 0.001", "at the precision"),
        ("--planner perseus", "no more to gain"),
        ("--planner qmdp", "no more to gain"),
        ("--precision 1e-300", "at the limit of rounding"),
    ] {
        let facts = desk.json(&format!("solve tiger {flags}"));
        let is_small = number(&facts, "upper") - number(&facts, "lower") <= 0.001;
        assert!(facts["stopped"] == stopped && is_small == (stopped != "no more to gain"), "{flags}: {facts}");
    }
}

#[test]
fn ctrl_c_and_sigterm_keep_the_plan_and_its_bounds() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let desk = Desk::new();
        let mut command = desk.command("solve hallway2 --precision 1e-6 --out plan.alpha --json");
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let progress = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
        // SAFETY: the process is this test's own child.
        assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);

        let output = child.wait_with_output().unwrap();
        let facts: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert!(progress.contains("gap") && output.status.success() && facts["stopped"] == "interrupted");
        assert_eq!(desk.read("plan.alpha").split_terminator("\n\n").count() as f64, number(&facts, "vectors"));
    }
}

#[test]
fn a_model_in_another_format_is_refused_by_name() {
    let desk = Desk::new();
    let prism = b"// A die.\npomdp\nmodule die\n  face : [1..6];\nendmodule\n";
    for (name, content, format) in [
        ("die.prism", &prism[..], "PRISM"),
        ("die.pomdp", prism, "PRISM"),
        ("model.py", b"import numpy as np\n", "Python"),
        ("model.mat", b"MATLAB 5.0 MAT-file\0\0", "MATLAB"),
        ("model.xlsx", b"PK\x03\x04\x14\0\0\0", "Excel"),
        ("model", b"{\"states\": 2}", "JSON"),
    ] {
        desk.write(name, content);
        desk.refuses(&format!("solve {name}"), &[format, ".pomdpx"]);
        desk.refuses(&format!("eval {name} tiger"), &[format, ".safetensors"]);
    }
}

#[test]
fn a_plan_acts_the_same_from_every_file_with_or_without_visible_variables() {
    let desk = Desk::new();
    desk.write("Lamp.POMDPX", LAMP);
    desk.expect(0, "export rocksample --set size=3 --set rocks=2 --set exit=true --out rocks.pomdpx");
    for env in ["tiger", "Lamp.POMDPX", "rocks.pomdpx"] {
        let solved =
            desk.json(&format!("solve {env} --simulate 2000 --out p.safetensors --out p.alpha --out p.policy"));
        assert!(
            (number(&solved, "return") - number(&solved, "value")).abs() < 4.0 * number(&solved, "return_se"),
            "{env}"
        );
        for file in ["p.safetensors", "p.alpha", "p.policy"] {
            let measured = desk.json(&format!("eval {file} {env} --episodes 2000"));
            assert!(measured["return"] == solved["return"] && number(&measured, "ceiling_gap") < 0.002, "{env} {file}");
        }
        desk.expect(0, &format!("collect {env} --steps 500 --out log.csv"));
        assert!(number(&desk.json("predict p.safetensors log.csv"), "log_likelihood") > -1.0, "{env}");
    }
    assert!(desk.expect(0, "export Lamp.POMDPX --out lamp.pomdp").1.contains("before the first action"));
}

#[test]
fn other_solvers_plans_are_read_or_refused_with_their_line() {
    let desk = Desk::new();
    let policy = |length, vector: &str| {
        format!(
            "<Policy>\n<AlphaVector vectorLength='{length}' numObsValue='1' numVectors='2'>\n{vector}\n<Vector action='1' obsValue='0'>-9 -9 </Vector></AlphaVector></Policy>"
        )
    };
    desk.write(
        "listen.policy",
        policy(2, "<SparseVector action='0' obsValue='0'><Entry>1 -2.5</Entry></SparseVector>"),
    );
    desk.write("listen.alpha", "0\r\n-20.0\t-2e1 \r\n\r\n1\r\n-99 -99");
    for file in ["listen.policy", "listen.alpha"] {
        assert!((number(&desk.json(&format!("eval {file} tiger --episodes 5")), "return") + 20.0).abs() < 0.05);
    }

    for (file, text, causes) in [
        ("x.alpha", "0\n1 2 3\n".to_owned(), ["x.alpha:2", "2 states"]),
        ("x.alpha", "0\n1 2\n\n3\n1 2".to_owned(), ["x.alpha:4", "from 0 to 2"]),
        ("x.alpha", "0\n1 nan\n".to_owned(), ["x.alpha:2", "not a number"]),
        ("x.alpha", "0\n1 2\n\n1\n".to_owned(), ["x.alpha:4", "whole"]),
        ("x.policy", policy(3, ""), ["x.policy:2", "made in"]),
        ("x.policy", policy(2, ""), ["x.policy:2", "whole"]),
        ("x.policy", policy(2, "<Vector action='0' obsValue='1'>1 2</Vector>"), ["x.policy:3", "visible value"]),
        ("x.pg", "0 0 0 0".to_owned(), ["x.pg", "cannot be read"]),
    ] {
        desk.write(file, text);
        desk.refuses(&format!("eval {file} tiger"), &causes);
    }
    desk.refuses("eval listen.alpha arena", &["no tabular model"]);
}

#[test]
fn a_graph_is_written_with_its_value_and_names_stay_text() {
    let desk = Desk::new();
    let facts = desk.json("solve tiger --out t.pg");
    assert_eq!(desk.read("t.pg"), "0 0  1 2\n1 0  3 0\n2 0  0 4\n3 2  0 0\n4 1  0 0\n");
    assert!((number(&facts, "graph_value") - TIGER_OPTIMUM).abs() < 1e-6);

    desk.write("lamp.pomdpx", LAMP.replace("wait", "\"];&lt;\\N"));
    desk.expect(0, "solve lamp.pomdpx --out l.dot --out l.pg");
    assert!(desk.read("l.dot").contains(r#"[label="\"];<\\N"];"#) && desk.read("l.dot").contains("s1_start"));
}

#[test]
fn a_loose_ceiling_is_marked_and_a_tight_one_is_not() {
    let desk = Desk::new();
    let envs = "[[env]]\nid = 'tiger'\n[[env]]\nid = 'hallway2'\nmax_steps = 30\n[[env]]\nid = 'arena'\n";
    desk.write(
        "s.toml",
        format!("seeds = 1\ntrain_steps = 10\neval_episodes = 5\nfigures = false\n{envs}[[agent]]\nid = 'random'"),
    );
    let (table, _) = desk.expect(0, "run s.toml --out run");
    let gaps: Vec<Option<f64>> =
        desk.rows("run/results.csv").iter().map(|row| row["ceiling_gap"].parse().ok()).collect();
    assert!(gaps[0].is_none() && gaps[1] > Some(0.1) && gaps[2].is_some_and(|gap| gap <= 1e-3), "{gaps:?}");

    let is_marked = |env: &str| table.lines().any(|line| line.starts_with(env) && line.contains('†'));
    assert!(is_marked("hallway2") && !is_marked("tiger") && desk.read("run/report.html").contains("ceiling is loose"));
}
