use crate::Desk;
use psr_gym::{ModelPolicy, Policy, Seed, data};

const CLEAN: &str = "episode,action,observation,reward,terminated\n0,,é,,\n0,go,b,1.5,0\n0,stay,é,-2,1\n1,go,b,0,0\n";

#[test]
fn a_csv_reads_the_same_however_it_was_saved() {
    let desk = Desk::new();
    let read = |content: &[u8]| {
        desk.write("d.csv", content);
        data::read(&desk.path("d.csv"))
    };
    let clean = read(CLEAN.as_bytes()).unwrap();
    let rewards: Vec<f64> =
        clean.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward).collect();
    assert_eq!((rewards, clean.episodes().len()), (vec![1.5, -2.0, 0.0], 2));
    for messy in [
        format!("\u{feff}{CLEAN}").into_bytes(),
        format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        CLEAN.chars().map(|character| character as u8).collect(),
        CLEAN.replace(',', ";").replace("1.5", "1,5").into_bytes(),
        CLEAN.replace(',', "\t").replace("action", "ACTION").into_bytes(),
        format!("My log, March\n\n{}", CLEAN.replace(',', " , ").replace('\n', ",note\r\n,,,\r\n")).into_bytes(),
    ] {
        assert_eq!(read(&messy).unwrap(), clean);
    }
    for (from, to, cause) in [
        ("1.5", "1,5", ":3: this row has 6"),
        ("1.5", "\"1,500\"", ":3: in `1,500`"),
        ("-2", "(2)", ":4: `reward`"),
        ("-2", "inf", ":4: `reward`"),
        ("b,1.5", "\"b,1.5", ":3: this row has 3"),
        ("terminated", "reward", "two columns"),
    ] {
        let message = read(CLEAN.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn predict_is_as_good_as_the_true_model_on_cheese() {
    let desk = Desk::new();
    desk.expect(0, "collect cheese --steps 100000 --out train.csv");
    desk.expect(0, "collect cheese --steps 20000 --seed 1 --out test.npz");
    let truth = psr_gym::registry().env("cheese").unwrap().build(&Default::default()).unwrap().model().unwrap();
    let mut expected = 0.0;
    for episode in data::read(&desk.path("test.npz")).unwrap().episodes() {
        let mut belief: Vec<f64> = (0..11)
            .map(|state| truth.start().iter().find(|entry| entry.0 == state).map_or(0.0, |entry| entry.1))
            .collect();
        for step in episode.transitions() {
            let (next, p) = truth.filter(&belief, step.action, step.observation.symbol().unwrap()).unwrap();
            (belief, expected) = (next, expected + p.ln() / 20_000.0);
        }
    }
    // Thresholding the noise in its probabilities costs the closed form a little more.
    for (agent, tolerance) in [("tpsr", 0.02), ("tpsr-em", 0.01)] {
        desk.expect(0, &format!("fit train.csv --agent {agent} --out m"));
        assert!(
            (desk.json("predict m test.npz --out p.csv")["log_likelihood"].as_f64().unwrap() - expected).abs()
                < tolerance,
            "{agent}"
        );
        assert!(
            desk.json("eval m cheese")["score"].as_f64().unwrap() > 0.95
                && desk.read("p.csv").lines().count() == 20_001
        );
    }
    desk.refuses("eval m tiger", &["does not fit", "no action `east`"]);
    desk.expect(0, "export m --out learned.pomdp");
    assert!((desk.json("solve learned.pomdp --time 1")["value"].as_f64().unwrap() - 3.486).abs() < 0.15);
}

#[test]
fn degenerate_data_gives_finite_results() {
    let desk = Desk::new();
    let rows = |header: &str, count, row: fn(usize) -> String| {
        format!("{header}\n{}", (0..count).map(row).collect::<String>())
    };
    for log in [
        rows("action,observation", 500, |t| format!("{},same\n", t % 3)),
        rows("action,observation,reward", 500, |t| format!("only,{},{}\n", t % 3, t % 2)),
        rows("action,observation,reward", 10, |t| format!("{},{},{t}\n", t % 2, t % 3)),
        rows("action,observation_0,observation_1", 300, |t| format!("{},1.5,0\n", t % 2)),
        rows("action,observation_0,reward,terminated", 10, |t| format!("{},{t}.5,1,1\n", t % 2)),
    ] {
        desk.write("d.csv", &log);
        for agent in ["tpsr", "tpsr-em", "em-hmm", "memoryless", "psr-q", "auto"] {
            let quick = match agent {
                "memoryless" | "auto" => "",
                "psr-q" => " --set replays=3",
                _ => " --set planning_effort=0.2",
            };
            let warnings = desk.expect(0, &format!("fit d.csv --agent {agent} --out m{quick}")).1;
            assert!(log.contains("reward") || warnings.contains("no reward but 0"));
            desk.expect(0, "predict m d.csv --out p.csv");
            assert!(
                !desk.read("p.csv").contains("NaN") && !desk.read("p.csv").contains("inf"),
                "{agent}: {}",
                &log[..40]
            );
        }
    }
}

#[test]
fn mutated_files_give_a_result_or_an_error() {
    let (desk, rng) = (Desk::new(), &mut Seed::new(0).rng());
    let models = ["tiger/tpsr/seed-0/steps-2000", "tiger/em-hmm/seed-0/steps-2000", "arena/tpsr/seed-0/steps-700"]
        .map(|job| format!("run/{job}/model.safetensors"));
    for name in ["tiger.csv", "tiger.npz"].into_iter().chain(models.iter().map(String::as_str)) {
        let (original, mut refused) =
            (std::fs::read(format!("{}/tests/fixtures/v1/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap(), 0);
        for _ in 0..1000 {
            let mut bytes = original.clone();
            for _ in 0..=rng.below(3) {
                let at = rng.below(bytes.len());
                bytes[at] = if rng.chance(0.5) { rng.below(256) as u8 } else { original[rng.below(original.len())] };
            }
            bytes.truncate(if rng.chance(0.1) { rng.below(bytes.len()) } else { usize::MAX });
            if name.starts_with("tiger") {
                desk.write(name, bytes);
                refused += usize::from(data::read(&desk.path(name)).is_err());
            } else if let Ok(mut policy) = ModelPolicy::from_bytes(&bytes).inspect_err(|_| refused += 1) {
                let action = policy.act(rng);
                let seen = if name.contains("arena") {
                    psr_gym::ObservationRef::Bytes(&[9; 12])
                } else {
                    psr_gym::ObservationRef::Discrete(0)
                };
                policy.observe(action, seen);
                assert!(policy.predict(action).is_some());
            }
        }
        assert!(refused > 50, "{name}");
    }
}

/// A random automaton whose symbols move it. As an HMM that emits from states, it would need one for each of its edges.
#[test]
fn a_series_from_an_automaton_is_forecast_almost_as_well_as_by_the_automaton() {
    const STATES: usize = 8;
    const SYMBOLS: usize = 8;
    let mut rng = psr_gym::Seed::new(0).rng();
    let mut edge = |_| ((1.5 * rng.normal()).exp(), rng.below(STATES));
    let automaton: Vec<Vec<(f64, usize)>> = (0..STATES).map(|_| (0..SYMBOLS).map(&mut edge).collect()).collect();

    let desk = Desk::new();
    let mut write = |name: &str, episodes: usize| {
        let (mut rows, mut likelihood) = (vec!["episode,observation".to_owned()], 0.0);
        for episode in 0..episodes {
            let mut edges = &automaton[0];
            for _ in 0..20 {
                let symbol = rng.weighted(edges.iter().map(|edge| edge.0));
                likelihood += (edges[symbol].0 / edges.iter().map(|edge| edge.0).sum::<f64>()).ln();
                rows.push(format!("{episode},s{symbol}"));
                edges = &automaton[edges[symbol].1];
            }
        }
        desk.write(name, rows.join("\n"));
        likelihood / (20 * episodes) as f64
    };
    write("old.csv", 500);
    let truth = write("new.csv", 500);

    let [pooled, single] = ["", " --set ensemble=1"].map(|option| {
        desk.expect(0, &format!("fit old.csv --out m.safetensors{option}"));
        truth - desk.json("predict m.safetensors new.csv")["log_likelihood"].as_f64().unwrap()
    });
    assert!(pooled < 0.03 && pooled < single / 3.0, "{pooled} and {single} nats a step behind");
}
