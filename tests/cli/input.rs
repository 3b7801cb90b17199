use crate::Desk;

#[test]
fn bad_configs_are_refused_with_their_line_and_fix() {
    let desk = Desk::new();
    let thousand = format!("{:?}", (1..=1000).collect::<Vec<_>>());
    for (last, causes) in [
        ("rnak = 5", &["s.toml:5: unknown option `rnak` for agent `tpsr`; did you mean `rank`?"][..]),
        ("rank = 0", &["s.toml:5:", "from 1 to 512"]),
        ("ridge = nan", &["s.toml:5:", "finite"]),
        ("kernels = 1e6", &["s.toml:5:", "from 1 to 10000"]),
        ("device = 'cuda:99'", &["s.toml:5:", "GPU"]),
        ("envs = ['tigre']", &["s.toml:5:", "did you mean `tiger`"]),
        ("name = '<b>=1+1; $(x) \"é\"/..'", &["s.toml:5:", "cannot name a folder"]),
        ("rank = ", &["s.toml:5:", "TOML"]),
        ("[[agent]]\nid = 'tpsr'", &["s.toml:6:", "another `name`"]),
        ("[[env]]\nid = 'cheese'\ndiscount = 1.5", &["s.toml:7:", "from 0 to 1"]),
        ("[[env]]\nid = 'arena'\n[[agent]]\nid = 'oracle'", &["s.toml:8:", "true model"]),
        (&format!("sweep = {{ rank = {thousand}, ridge = {thousand}, guard = {thousand} }}"), &["s.toml:5:", "limit"]),
    ] {
        desk.write("s.toml", format!("[[env]]\nid = 'tiger'\n[[agent]]\nid = 'tpsr'\n{last}\n"));
        desk.refuses("run s.toml", causes);
    }
    assert!(!desk.path("runs").exists());
    desk.refuses("run --out s.toml/below", &["cannot be written"]);
    desk.refuses("run --set agent.tpsr.rank=x", &["--set agent.tpsr.rank=x", "whole number"]);
}

#[test]
fn a_rank_that_cannot_be_had_is_refused() {
    let desk = Desk::new();
    desk.expect(0, "collect tiger --steps 2000 --out t.csv");
    desk.refuses("fit t.csv --agent tpsr --set rank=400 --out m", &["rank", "the data gives at most"]);
    desk.expect(0, "collect arena --steps 70 --out a.npz");
    let sizes = "--set features=kernels --set rank=512 --set observation_kernels=2000";
    desk.refuses(&format!("fit a.npz --agent tpsr {sizes} --out m"), &["operator entries", "limit"]);
}

#[test]
fn empty_and_binary_files_are_refused() {
    let desk = Desk::new();
    for (content, cause) in [(&b""[..], "empty"), (b"\x7fELF\x02\x01\0\0\0\0", "binary")] {
        for (name, command) in [("x.toml", "run x.toml"), ("x.pomdp", "check x.pomdp"), ("x.csv", "fit x.csv --out m")]
        {
            desk.write(name, content);
            desk.refuses(command, &[name, cause]);
        }
    }
}

#[test]
fn a_file_is_an_environment_however_it_was_saved() {
    let desk = Desk::new();
    desk.expect(0, "export tiger --out t.pomdp");
    let text = format!("\u{feff}# é\n{}", desk.read("t.pomdp")).replace('\n', "\r\n").replace(' ', "\t");
    desk.write("T.POMDP", text.trim_end().encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(desk.json("check T.POMDP"), desk.json("check tiger"));
    let solved = desk.json("solve T.POMDP --simulate 5000 --out t.alpha");
    let number = |key: &str| solved[key].as_f64().unwrap();
    assert!((number("value") - 19.37).abs() < 0.01 && (number("return") - 19.37).abs() < 4.0 * number("return_se"));
    assert_eq!(desk.read("t.alpha").split_terminator("\n\n").count() as f64, number("vectors"));
    desk.refuses("solve t.pomdp --discount 1", &["--horizon"]);
}

#[test]
fn every_help_has_an_example_and_a_closed_pipe_is_no_error() {
    let desk = Desk::new();
    for command in
        "run report submit list init check solve export collect inspect fit train eval predict show completions"
            .split(' ')
    {
        assert!(desk.expect(0, &format!("{command} --help")).0.contains(&format!("Example:\n  psr-gym {command}")));
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(desk.command("completions bash").stdout(writer).status().unwrap().success());
}

#[test]
fn the_manual_names_every_id_and_option() {
    let (desk, docs) = (
        Desk::new(),
        concat!(
            include_str!("../../docs/agents.md"),
            include_str!("../../docs/networks.md"),
            include_str!("../../docs/simulators.md"),
            include_str!("../../docs/environments.md")
        ),
    );
    let all = desk.json("list");
    for entry in ["environments", "agents"].iter().flat_map(|kind| all[kind].as_array().unwrap()) {
        let described = desk.json(&format!("list {}", entry["id"].as_str().unwrap()));
        for name in described["options"].as_array().unwrap().iter().map(|option| &option["name"]).chain([&entry["id"]])
        {
            assert!(docs.contains(&format!("`{}`", name.as_str().unwrap())), "{name} is not in the manual");
        }
    }
}
