//! Real-valued actions.

use super::*;
use psr_gym_core::Episode;
use psr_gym_logs::ActionKind;

/// Two values for each of 240 steps.
fn pushes() -> Vec<[f32; 2]> {
    let mut rng = Seed::new(0).rng();
    (0..240).map(|_| [rng.normal() as f32, 100.0 * rng.uniform() as f32]).collect()
}

fn log_of(header: &str, action: impl Fn([f32; 2]) -> String) -> String {
    let row = |(step, push)| format!("{},{},{},{}", step / EPISODE_STEPS, action(push), step % 3, step % 2);
    format!("episode,{header},observation,reward\n{}", lines(pushes().into_iter().enumerate(), row))
}

fn values(data: &Dataset) -> Vec<f32> {
    data.episodes().flat_map(Episode::transitions).flat_map(|step| step.action_values.unwrap()).copied().collect()
}

#[test]
fn measured_actions_are_real_in_columns_or_in_one_cell() {
    let in_columns = log_of("action_0,action_1", |[first, second]| format!("{first},{second}"));
    let as_json = log_of("action", |[first, second]| format!("\"[{first}, {second}]\""));
    let as_numpy = log_of("action", |[first, second]| format!("[ {first}  {second}]"));
    for text in [in_columns, as_json, as_numpy] {
        let (data, _) = try_read("log.csv", text, |_| {}).unwrap();
        assert_eq!(values(&data), pushes().as_flattened());
        let lowest = pushes().iter().map(|push| push[0]).fold(f32::MAX, f32::min);
        assert_eq!(data.problem().real_actions.as_ref().unwrap().bounds[0][0], lowest);
    }
}

#[test]
fn a_few_levels_or_whole_numbers_are_names_unless_the_user_says_otherwise() {
    let levels = log_of("action", |[first, _]| format!("{}", first.round() / 2.0));
    let codes = log_of("action", |[_, second]| format!("{}", (10.0 * second) as usize));
    let measured = log_of("action", |[first, _]| format!("{first}"));
    for (text, is_real) in [(levels, false), (codes, false), (measured, true)] {
        let kinds = [None, Some(ActionKind::Discrete), Some(ActionKind::Real)];
        let read = kinds.map(|kind| try_read("log.csv", &text, |options| options.actions = kind).unwrap().0);
        assert_eq!(read.map(|data| data.problem().real_actions.is_some()), [is_real, false, true]);
    }
}

#[test]
fn a_huge_action_is_refused_at_its_line_and_one_that_is_no_number_is_a_gap() {
    let with_tenth = |cell: &str| {
        let text = log_of("action", |push| if push == pushes()[9] { cell.to_owned() } else { push[0].to_string() });
        try_read("log.csv", text, |_| {})
    };
    assert!(with_tenth("1e60").unwrap_err().to_string().contains("log.csv:11"));
    for cell in ["", "NaN", "inf", "full", "\"[1.5, 2.5]\""] {
        let (data, _) = with_tenth(cell).unwrap();
        let gaps = data.episodes().flat_map(Episode::transitions).filter(|step| step.after_gap.is_some());
        assert_eq!((data.steps(), gaps.count()), (239, 1));
    }
}

#[test]
fn a_written_dataset_keeps_its_bounds_and_every_value() {
    for components in [1, 2] {
        let bounds = [[-1.0, 1.0], [0.0, 0.1]].into_iter().take(components);
        let mut data = Dataset::new(Problem::with_real_actions(bounds, Space::named(0..2), 0.9)).unwrap();
        for push in [[-1.0, 0.1], [0.0, 1e-9], [1.0 / 3.0, 0.0]] {
            data.begin_episode(Some(ObservationRef::Discrete(0))).unwrap();
            let action = data.problem().real_action(push[..components].to_vec()).unwrap();
            data.push_action(action.view(), ObservationRef::Discrete(1), 1.0, false).unwrap();
        }
        let folder = tempfile::tempdir().unwrap();
        for name in ["own.csv", "own.npz"] {
            psr_gym_logs::write(&data, &folder.path().join(name)).unwrap();
            assert_eq!(psr_gym_logs::read(&folder.path().join(name)).unwrap(), data, "{name}");
        }
    }
}

#[test]
fn a_dataset_that_has_lost_its_bounds_still_has_real_actions() {
    let text = "episode,action_0,observation,reward,format_version\n0,0.5,a,1,2\n0,-1.5,b,0,\n";
    let (data, _) = try_read("log.csv", text, |_| {}).unwrap();
    assert_eq!(data.problem().real_actions.as_ref().unwrap().bounds, [[-1.5, 0.5]]);
}
