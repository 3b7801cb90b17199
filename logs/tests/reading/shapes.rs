//! Each shape of log is read as what it is, with no warning, or is refused by name.

use crate::{assert_refused, csv, lines, plain_csv, quietly, reals, trials, truth, try_read, with_warning};
use psr_gym_logs::{Layout, ReadOptions, read_all};
use serde_json::json;

#[test]
fn json_records_are_rows_under_any_file_name() {
    let all = trials(20);
    let records = all.iter().map(|t| {
        json!({"episode": t.episode, "action": t.button, "obs": t.lamp, "next_obs": t.next_lamp, "reward": t.reward,
               "done": t.is_last, "info": {"remark": "NaN, \"quoted\" {"}})
    });
    let records: Vec<_> = records.collect();
    let one_to_a_line = lines(&records, |record| record.to_string());
    let indented_array = serde_json::to_string_pretty(&records).unwrap();
    for (name, text) in [("x.jsonl", &one_to_a_line), ("x.csv", &one_to_a_line), ("x.json", &indented_array)] {
        let (data, reading) = try_read(name, text, |_| ()).unwrap();
        assert!(data == truth(&all, true, true) && reading.warnings.is_empty(), "{name}: {reading:?}");
    }
    assert_refused("x.jsonl", &one_to_a_line[..one_to_a_line.len() - 9], "x.jsonl:120:");
    assert_refused("x.txt", format!("// exported\n{one_to_a_line}"), "JSON among other text");
    assert_refused("x.json", json!({"steps": records}).to_string(), "one object");
    assert_refused("x.json", &indented_array[..indented_array.len() - 1], "not closed");
}

#[test]
fn a_json_observation_may_be_nested_or_missing() {
    let text = r#"{"action": 0, "observation": {"at": [0.5, 1.5], "speed": 2.25}}
                  {"action": 1, "observation": null}
                  {"observation": {"speed": NaN, "at": [1, 2]}, "action": 1}
                  {"observation": {"speed": -1e-3, "at": [3, 4]}, "action": 0}"#;
    let (data, reading) = try_read("x.jsonl", text, |options| options.layout = Some(Layout::After)).unwrap();
    assert_eq!(reals(&data), [vec![0.5, 1.5, 2.25], vec![], vec![], vec![3.0, 4.0, -1e-3]]);
    assert_eq!(reading.gaps, 2);
}

#[test]
fn files_are_joined_in_natural_order_and_share_no_episode() {
    let all = trials(12);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("README.md"), "Notes").unwrap();
    let mut paths = Vec::new();
    for (person, own) in all.chunk_by(|a, b| a.episode == b.episode).enumerate() {
        let text = match person % 2 {
            0 => csv("block,action,obs,reward", own, |t| format!("1,{},{},{}", t.button, t.next_lamp, t.reward)),
            _ => csv("reward;obs;action;block", own, |t| format!("{};{};{};1", t.reward, t.next_lamp, t.button)),
        };
        paths.push(folder.path().join(format!("person-{person}.csv")));
        std::fs::write(&paths[person], text).unwrap();
    }

    let options = ReadOptions::default();
    for given in [vec![folder.path()], paths.iter().map(|path| path.as_path()).collect()] {
        let (data, reading) = read_all(&given, &options).unwrap();
        assert!(data == truth(&all, false, false) && reading.warnings.is_empty(), "{reading:?}");
    }
    assert!(read_all(&[folder.path(), &paths[3]], &options).unwrap_err().to_string().contains("given twice"));
    std::fs::write(&paths[5], "block,action,obs\n1,0,0\n").unwrap();
    assert!(read_all(&[folder.path()], &options).unwrap_err().to_string().contains("person-5.csv"));
}

#[test]
fn a_log_with_no_actions_has_one_and_r_s_row_names_shift_nothing() {
    let values = |row: usize| vec![20.0 + (row % 7) as f32 / 4.0, 400.5 - (row % 5) as f32];
    let cells = |row: usize| format!("{},{}", values(row)[0], values(row)[1]);
    let plain = format!("heat,gas\n{}", lines(0..30, cells));
    let from_r = format!("\"heat\",\"gas\"\n{}", lines(0..30, |row| format!("\"{}\",{}", row + 1, cells(row))));
    for text in [plain, from_r] {
        let data = quietly(&text, |options| options.columns = "observation=heat+gas".into());
        assert_eq!(data.problem().actions.len(), 1);
        assert_eq!(reals(&data), (0..30).map(values).collect::<Vec<_>>());
    }
}

#[test]
fn an_unused_column_may_be_the_action_unless_it_never_repeats() {
    let all = trials(5);
    quietly(&csv(",observation", &all, |t| format!("{},{}", 6 * t.episode + t.step, t.lamp)), |_| ());
    with_warning(&csv("lever,observation", &all, |t| format!("{},{}", t.button, t.lamp)), "--columns action=lever");
}

#[test]
fn the_last_row_of_rlds_and_the_first_of_dreamer_are_no_steps() {
    let all = trials(20);
    let header = "observation,action,reward,is_first,is_last,is_terminal";
    let rlds = csv(header, &all, |t| {
        let closing = if t.is_last { format!("\n{},0,0,false,true,true", t.next_lamp) } else { String::new() };
        format!("{},{},{},{},false,false{closing}", t.lamp, t.button, t.reward, t.step == 0)
    });
    let dreamer = csv(header, &all, |t| {
        let opening = if t.step == 0 { format!("{},0,0,true,false,false\n", t.lamp) } else { String::new() };
        format!("{opening}{},{},{},false,{last},{last}", t.next_lamp, t.button, t.reward, last = t.is_last)
    });
    assert!(quietly(&rlds, |_| ()) == truth(&all, true, true));
    assert!(quietly(&dreamer, |_| ()) == truth(&all, true, true));
}

#[test]
fn a_table_with_an_episode_in_each_row_is_refused_as_wide() {
    let all = trials(20);
    let episodes = || all.chunk_by(|a, b| a.episode == b.episode);
    let side_by_side = lines(episodes(), |own| own.iter().map(|t| format!("{},{},", t.button, t.reward)).collect());
    let header: String = (1..=6).map(|step| format!("Choice_{step},Reward_{step},")).collect();
    assert_refused("x.csv", format!("{header}\n{side_by_side}"), "wide");

    let lists = lines(episodes(), |own| {
        let (actions, rewards): (Vec<_>, Vec<_>) = own.iter().map(|t| (t.button, t.reward)).unzip();
        json!({"actions": actions, "rewards": rewards}).to_string()
    });
    assert_refused("x.jsonl", lists, "wide");
}

#[test]
fn other_formats_are_refused_by_name() {
    assert_refused("x.csv", b"\x89HDF\r\n\x1a\n\0\0\0\0", "HDF5");
    assert_refused("x.csv", b"\x93NUMPY\x01\0v\0{'descr': '<f8'}", "NumPy");
    assert_refused("x.csv", b"MATLAB 5.0 MAT-file, Platform: posix\0\0", "MATLAB");
    assert_refused("x.csv", b"SQLite format 3\0\x10\0", "SQLite");
    assert_refused("x.xls", "<html><table><tr><td>action,reward</td></tr></table></html>", "web page");
    assert!(quietly(&plain_csv(&trials(20)), |_| ()) == truth(&trials(20), false, false));
}
