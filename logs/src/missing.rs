//! Codes that mean no value, such as −999: those that the user names, and those that only look like one.

use crate::cells;
use crate::options::Role;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::{Cells, Table, Texts};
use psr_gym_core::{Problem, text};

/// The numbers that instruments, surveys and experiments write for a missing value.
const USUAL_CODES: [f64; 16] = [
    -1.0, -9.0, -99.0, -99.9, -999.0, -999.9, -999.25, -9999.0, -99999.0, -32768.0, 99.0, 999.0, 999.9, 9999.0,
    99999.0, 65535.0,
];
/// A reward can be a round penalty or prize, so only one of this size or more is suspected by itself.
const LEAST_REWARD_CODE: f64 = 999.0;
/// A code is in fewer than one row in so many. A name such as `None` that is commoner is taken for a name.
const ROWS_PER_CODE: usize = 10;
/// Among the columns of a long observation, only so many are looked at.
const COLUMNS_SEARCHED: usize = 64;

/// Empties every cell that holds one of the `codes`, each of which may be for one role alone.
pub fn blank(table: &mut Table, roles: &Roles, codes: &[(Option<Role>, String)]) {
    for role in [Role::Action, Role::Observation, Role::NextObservation, Role::Reward] {
        let subject = if role == Role::NextObservation { Role::Observation } else { role };
        for (_, code) in codes.iter().filter(|(only, _)| only.is_none_or(|only| only == subject)) {
            roles.of(role).iter().for_each(|&column| blank_code(&mut table.columns[column], code));
        }
    }
}

fn blank_code(column: &mut Cells, code: &str) {
    let number = cells::number(code);
    let is_code = |cell: &str| match number {
        Some(_) => cells::number(cell) == number,
        None => text::normalised(cell).eq_ignore_ascii_case(code),
    };
    let holds_code =
        |cell: &str| is_code(cell) || cells::items(cell).is_some_and(|items| items.into_iter().any(is_code));
    match column {
        Cells::Text(texts) | Cells::Measured(texts) => {
            *texts = texts.iter().map(|cell| if holds_code(cell) { "" } else { cell }).collect();
        }
        Cells::Reals(_, values) => {
            let code = number.map(|number| number as f32);
            values.iter_mut().filter(|value| Some(**value) == code).for_each(|value| *value = f32::NAN);
        }
        Cells::Bytes(..) | Cells::Unread => {}
    }
}

/// Warns of values that look like such codes. A rare word such as `None` among actions is a trial with no answer, and
/// is emptied, unless the `target` model has an action of that name.
pub fn suspect(table: &mut Table, roles: &Roles, target: Option<&Problem>, reading: &mut Reading) {
    for role in [Role::Action, Role::Observation, Role::Reward] {
        for &column in roles.of(role).iter().take(COLUMNS_SEARCHED) {
            let Some(Suspect { code, rows }) = find_suspect(&table.columns[column], role, table) else { continue };
            let known = target.and_then(|target| {
                if role == Role::Action { Some(&target.actions[..]) } else { target.observations.names() }
            });
            if known.is_some_and(|names| names.contains(&code)) {
                continue;
            }
            let found = format!(
                "`{}` is `{code}` in {} of the rows, first at {}",
                table.names[column],
                rows.len(),
                table.place(rows[0])
            );
            let flag = format!("`--missing {}={code}`", role.name());
            if role == Role::Action && cells::number(&code).is_none() && ROWS_PER_CODE * rows.len() < table.rows {
                blank_code(&mut table.columns[column], &code);
                reading.warn(format!(
                    "{found}, and is read as no action; if so, add {flag}, and if it is one, `--missing=`"
                ));
            } else {
                reading.warn(format!(
                    "{found}, and is read as a value; if it means none, add {flag}, and if not, `--missing=`"
                ));
            }
        }
    }
}

struct Suspect {
    code: String,
    rows: Vec<usize>,
}

fn find_suspect(column: &Cells, role: Role, table: &Table) -> Option<Suspect> {
    match column {
        Cells::Text(texts) | Cells::Measured(texts) => suspect_word(texts, role).or_else(|| {
            // In an `.npz`, −1 among actions or declared symbols has a meaning of its own.
            let is_settled = table.facts.is_npz && (role == Role::Action || table.facts.observation_names.is_some());
            let values: Vec<f64> = texts.iter().map(|cell| cells::number(cell).unwrap_or(f64::NAN)).collect();
            suspect_number(&values, role).filter(|suspect| !is_settled || suspect.code != "-1")
        }),
        Cells::Reals(shape, values) => {
            let width = shape.iter().product();
            // Printing and reading gives −99.9 for the single-precision number that is nearest to it.
            let widened =
                |value: f32| USUAL_CODES.into_iter().find(|&code| code as f32 == value).unwrap_or(value.into());
            let component =
                |at: usize| values[at..].iter().step_by(width).map(|&value| widened(value)).collect::<Vec<_>>();
            (0..width)
                .filter(|_| width <= COLUMNS_SEARCHED && !values.is_empty())
                .find_map(|at| suspect_number(&component(at), role))
        }
        Cells::Bytes(..) | Cells::Unread => None,
    }
}

/// A word that would be missing among numbers, in a column of names.
fn suspect_word(texts: &Texts, role: Role) -> Option<Suspect> {
    let is_word = |cell: &str| cells::is_missing_number(cell) && !cells::is_missing(cell);
    let code = texts.iter().find(|cell| is_word(cell))?;
    let has_names = texts
        .iter()
        .any(|cell| !cells::is_missing_number(cell) && cells::number(cell).is_none() && cells::items(cell).is_none());
    let rows: Vec<usize> = (0..texts.iter().len()).filter(|&row| texts.get(row) == code).collect();
    let is_rare = ROWS_PER_CODE * rows.len() < texts.iter().len();
    let is_likely = is_rare || (role == Role::Action && code.chars().all(char::is_alphabetic));
    (has_names && is_likely && role != Role::Reward).then(|| Suspect { code: code.to_owned(), rows })
}

/// One of the usual codes, if it lies apart from the column's other values.
fn suspect_number(values: &[f64], role: Role) -> Option<Suspect> {
    let known = || values.iter().copied().filter(|value| !value.is_nan());
    let extremes = [known().reduce(f64::min)?, known().reduce(f64::max)?];
    extremes.into_iter().filter(|code| USUAL_CODES.contains(code)).find_map(|code| {
        let others = || known().filter(|&value| value != code);
        let (low, high) = (others().reduce(f64::min)?, others().reduce(f64::max)?);
        let rows: Vec<usize> = (0..values.len()).filter(|&row| values[row] == code).collect();

        let is_far = low < high && f64::max(low - code, code - high) > high - low;
        let is_likely = match role {
            Role::Reward => is_far && code.abs() >= LEAST_REWARD_CODE,
            // Beside 0 and 1, −1 is most often a level like them, and beside any others it is out of place.
            _ if code == -1.0 => {
                let is_out_of_place = low > 0.0 || high > 1.0 || others().any(|value| value.fract() != 0.0);
                let is_rare = ROWS_PER_CODE * rows.len() < values.len();
                let is_far_rarer_than_one = 2 * ROWS_PER_CODE * rows.len() < others().filter(|&one| one == 1.0).count();
                low >= 0.0 && low < high && (low > 0.0 || is_rare) && (is_out_of_place || is_far_rarer_than_one)
            }
            _ => is_far,
        };
        is_likely.then(|| Suspect { code: code.to_string(), rows })
    })
}
