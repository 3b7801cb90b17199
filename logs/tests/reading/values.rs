//! Times are compared as times, names after normalisation, and numbers are read as each locale writes them.

use crate::{assert_refused, csv, lines, quietly, reals, trials, truth, try_read};

#[test]
fn rows_are_ordered_by_time_and_not_by_text() {
    let all = &trials(1)[..];
    for times in [
        ["01:57-04:00", "01:58-04:00", "01:59-04:00", "01:00-05:00", "01:01-05:00", "06:02Z"]
            .map(|at| format!("2030-11-03T{at}")),
        ["29.12.2030", "30.12.2030", "31.12.2030", "01.01.2031", "02.01.2031", "03.01.2031"].map(String::from),
        ["9/28/2030", "9/29/2030", "9/30/2030", "10/1/2030", "10/2/2030", "10/3/2030"].map(String::from),
        ["10:00 AM", "11:00 AM", "12:00 PM", "1:00 PM", "2:00 PM", "3:00 PM"].map(String::from),
    ] {
        let shuffled = [3, 0, 5, 1, 4, 2].map(|at| all[at]);
        let text = csv("when,action,obs,reward", &shuffled, |t| {
            format!("{},{},{},{}", times[t.step], t.button, t.next_lamp, t.reward)
        });
        let (data, _) = try_read("x.csv", text, |options| options.columns = "step=when".into()).unwrap();
        assert!(data == truth(all, false, false), "{times:?}");
    }
}

#[test]
fn a_long_hole_in_regular_times_is_a_gap() {
    let gaps = |hole: usize| {
        let rows = lines(0..100, |row| {
            let minute = row + if row >= 50 { hole } else { 0 };
            format!("2030-01-01 {:02}:{:02}:00,{}.5", minute / 60, minute % 60, row % 7)
        });
        try_read("x.csv", format!("timestamp,observation\n{rows}"), |_| ()).unwrap().1.gaps
    };
    assert_eq!([gaps(0), gaps(300)], [0, 1]);
}

#[test]
fn two_spellings_of_an_accent_are_one_key_and_one_name() {
    let spelled = |step: usize| if step < 3 { "\u{e9}" } else { "e\u{301}" };
    let text = csv("subject,action,observation", &trials(3), |t| {
        format!("Ren{accent}{},caf{accent}{},{}", t.episode, t.button, t.next_lamp, accent = spelled(t.step))
    });
    let data = quietly(&text, |_| ());
    assert_eq!(data.episodes().len(), 3);
    assert_eq!(data.problem().actions, ["caf\u{e9}0", "caf\u{e9}1"]);
}

#[test]
fn reals_are_the_same_in_every_locale() {
    let rows = 1..400;
    let expected: Vec<_> = rows.clone().map(|row| vec![(1000 * row + 205) as f32 + 0.25]).collect();
    let log = |delimiter: &str, grouping: &str, point: &str, unit: &str| {
        let cell = |row| format!("{}{delimiter}\"{row}{grouping}205{point}25{unit}\"", row % 2);
        format!("action{delimiter}obs_0\n{}", lines(rows.clone(), cell))
    };
    for (delimiter, grouping, point) in [
        (",", ",", "."),
        (";", ".", ","),
        (";", " ", ","),
        (";", "\u{a0}", ","),
        ("\t", "\u{202f}", ","),
        (";", "'", "."),
    ] {
        assert_eq!(reals(&quietly(&log(delimiter, grouping, point, ""), |_| ())), expected, "{grouping:?} {point:?}");
        for unit in [" €", "%", " kg"] {
            assert_refused("x.csv", log(delimiter, grouping, point, unit), "save plain numbers");
        }
    }
}

#[test]
fn a_column_of_text_that_never_repeats_is_not_made_into_features() {
    let rows = lines(0..3000, |row| format!("{},0.5,case {row}x", row % 2));
    assert_refused("x.csv", format!("action,obs_0,obs_1\n{rows}"), "obs_1");
}

#[test]
fn a_backslash_makes_a_separator_part_of_a_name() {
    let text = csv("a+b,obs", &trials(3), |t| format!("{},{}", t.button, t.next_lamp));
    let data = quietly(&text, |options| {
        options.columns = r"action=a\+b".into();
        options.names = r"action=CS\++CS-\, weak".into();
    });
    assert_eq!(data.problem().actions, ["CS+", "CS-, weak"]);
}

#[test]
fn columns_keep_their_names_and_are_matched_to_a_models_by_them() {
    let folder = tempfile::tempdir().unwrap();
    let [first, swapped] = ["first.csv", "swapped.csv"].map(|name| folder.path().join(name));
    std::fs::write(&first, "action,obs_heat,obs_flow,reward\na,1.5,20.5,0\nb,2.5,30.5,1\n").unwrap();
    std::fs::write(&swapped, "action,obs_flow,obs_heat,reward\na,20.5,1.5,0\nb,30.5,2.5,1\n").unwrap();
    let data = psr_gym_logs::read(&first).unwrap();
    let columns = &data.problem().columns;
    assert_eq!(columns.observation.iter().map(|name| &name[4..]).collect::<Vec<_>>(), ["heat", "flow"]);
    assert!(columns.action.is_empty() && columns.reward.is_none());
    assert_eq!(reals(&psr_gym_logs::read_for(&swapped, data.problem()).unwrap()), [[1.5, 20.5], [2.5, 30.5]]);

    for written in ["own.csv", "own.npz"].map(|name| folder.path().join(name)) {
        psr_gym_logs::write(&data, &written).unwrap();
        assert_eq!(psr_gym_logs::read(&written).unwrap().problem().columns.observation, columns.observation);
    }
}
