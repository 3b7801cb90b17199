use crate::Desk;
use std::process::Stdio;

const SUITE: &str = "seeds = 2\ntrain_steps = [1e3, 3e3]\neval_episodes = 20\n[[env]]\nid = 'tiger'\n[[env]]\nid = '1d'\n\
    [[agent]]\nid = 'tpsr'\nplanning_effort = 0.2\n[[agent]]\nid = 'em-hmm'\nstates = 3\nplanning_effort = 0.2\n[[agent]]\nid = 'random'\n";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("s.toml", SUITE);
    desk
}

#[test]
fn results_do_not_depend_on_how_a_suite_is_run() {
    let desk = desk();
    desk.expect(0, "run s.toml --jobs 1 --out straight");
    let expected = desk.results("straight");
    assert!(expected.len() == 24 && expected.iter().all(|row| row["status"] == "ok" && !row["score"].is_empty()));

    let spawn = |line: &str| desk.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut doomed = spawn("run s.toml --out killed");
    std::io::BufRead::lines(std::io::BufReader::new(doomed.stderr.take().unwrap())).nth(4);
    doomed.kill().and_then(|()| doomed.wait()).unwrap();
    assert!(!desk.expect(0, "run s.toml --out killed").1.contains("24 of 24"));
    let together = [
        "--shard 0/3 --out shards",
        "--shard 1/3 --out shards",
        "--shard 2/3 --out shards",
        "--out twice",
        "--out twice",
    ];
    for child in together.map(|flags| spawn(&format!("run s.toml {flags}"))) {
        assert!(child.wait_with_output().unwrap().status.success());
    }
    desk.expect(0, "run straight/config.toml --jobs 2 --out again");
    desk.expect(0, "report again killed --out merged");
    for run in ["killed", "shards", "twice", "again", "merged"] {
        assert_eq!(desk.results(run), expected, "{run}");
    }
}

#[test]
fn only_new_jobs_run_and_changed_options_are_refused() {
    let desk = desk();
    desk.expect(0, "run s.toml --set seeds=1");
    assert!(desk.expect(0, "run runs/s/config.toml").1.contains("0 of 12"));
    assert_eq!(desk.expect(0, "run s.toml --dry-run").0.lines().count(), 12);
    desk.refuses("run s.toml --set agent.em-hmm.states=2", &["`states`", "was 3 and is 2", "--force"]);
    desk.refuses("run s.toml --set eval_episodes=5", &["`eval_episodes`"]);
    desk.write("runs/s/tiger/em-hmm/seed-0/steps-1000/notes.txt", "mine");
    desk.expect(0, "run s.toml --set agent.em-hmm.states=2 --set seeds=[1] --force");
    assert_eq!(
        (desk.results("runs/s").len(), desk.read("runs/s/tiger/em-hmm/seed-0/steps-1000/notes.txt").as_str()),
        (12, "mine")
    );
    desk.write("mine/results.csv", "mine");
    desk.refuses("run s.toml --out mine --force", &["did not write"]);
}

#[test]
fn a_failed_job_is_recorded_and_the_others_go_on() {
    let desk = desk();
    assert!(desk.expect(1, "run s.toml --set tpsr.rank=400 --set seeds=1").1.contains("the data gives at most"));
    assert!(desk.results("runs/s").iter().all(|row| (row["status"] == "failed") == (row["agent"] == "tpsr")));
    let page = desk.read("runs/s/report.html");
    assert!(page.contains("4 failed") && page.contains("One seed gives no interval"));
}

#[test]
fn sweeps_and_envs_choose_the_jobs() {
    let desk = desk();
    desk.write(
        "s.toml",
        format!("{SUITE}[[agent]]\nid = 'tpsr'\nname = 'x'\nenvs = ['1d']\nsweep = {{ rank = [2, 3], ridge = [1.0] }}"),
    );
    let jobs = desk.expect(0, "run s.toml --dry-run").0;
    assert!(jobs.lines().count() == 32 && jobs.contains("1d / x-rank=3-ridge=1.0 /") && !desk.path("runs").exists());
}

#[test]
fn the_starter_and_built_in_suites_are_valid() {
    let desk = Desk::new();
    desk.expect(0, "init mine.toml");
    desk.refuses("init mine.toml", &["already exists"]);
    for suite in ["mine.toml", "quickstart", "paper", "classic", "disguises", "arena", "hard", "ablations"] {
        assert!(desk.expect(0, &format!("run {suite} --dry-run")).0.contains("seed 0"));
    }
}

#[test]
fn results_of_two_releases_are_not_mixed_in_silence() {
    let desk = Desk::new();
    desk.copy_fixtures("0.1.0");
    let both = format!("psr-gym 0.1.0 and {}", env!("CARGO_PKG_VERSION"));
    assert!(!desk.expect(0, "run suite.toml --out run").1.contains("defaults may differ"));
    let said = desk.expect(0, "run suite.toml --out run --set seeds=2").1;
    assert!(said.contains("holds results of psr-gym 0.1.0") && said.contains(&both), "{said}");
    assert!(desk.read("run/report.html").contains(&both) && desk.expect(0, "report run").1.contains(&both));
    assert!(!desk.expect(0, "run suite.toml --out run --set seeds=2 --force").1.contains("defaults may differ"));
}

#[test]
fn a_run_of_format_1_opens_whole() {
    let desk = Desk::new();
    desk.copy_fixtures(".");
    let stored = desk.results("v1/run");
    assert!(desk.expect(0, "run v1/run/config.toml --out v1/run").1.contains(": 0 of"));
    for (rebuilt, row) in desk.results("v1/run").iter().zip(&stored) {
        assert!(row.iter().all(|(column, value)| rebuilt[column] == *value));
        let (env, agent, steps) = (&row["env"], &row["agent"], &row["train_steps"]);
        let options = if env == "arena" { " --set resolution=2" } else { "" };
        let again = desk.json(&format!(
            "eval v1/run/{env}/{agent}/seed-0/steps-{steps}/model.safetensors {env} --episodes 20{options}"
        ));
        assert!(
            (again["return"].as_f64().unwrap() - row["return"].parse::<f64>().unwrap()).abs() < 1e-6,
            "{env} {agent}"
        );
    }
    let [csv, npz] =
        ["csv", "npz"].map(|format| psr_gym::data::read(&desk.path(&format!("v1/tiger.{format}"))).unwrap());
    assert!(
        stored.len() == 4
            && csv.steps() == 200
            && csv.episodes().len() == 2
            && csv.observations().eq(npz.observations())
    );
    desk.write("v1/run/run.json", "{\"format\": 2}");
    desk.refuses("report v1/run", &["version 2", "upgrade"]);
}

#[test]
fn train_learns_what_a_job_does_and_json_holds_its_row() {
    let desk = Desk::new();
    desk.write(
        "s.toml",
        "seeds = [4]\ntrain_steps = 3000\n[[env]]\nid = 'random-pomdp'\n[[agent]]\nid = 'tpsr'\nrank = 3",
    );
    let printed = desk.json("run s.toml --out out");
    assert_eq!(printed["rows"][0]["return"].as_f64(), desk.results("out")[0]["return"].parse().ok());

    let facts = desk.json("train random-pomdp --agent tpsr --agent-set rank=3 --steps 3000 --seed 4 --out m");
    assert_eq!((&facts["steps"], &facts["choices"]["rank"]), (&3000.into(), &"3".into()));
    let bytes = |name| std::fs::read(desk.path(name)).unwrap();
    assert!(bytes("m") == bytes("out/random-pomdp/tpsr/seed-4/steps-3000/model.safetensors"));
    desk.refuses("train gym:- --out m", &["psr_gym.train"]);
}
