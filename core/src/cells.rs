//! A truth value, number, code or vector, as tools write it.

use std::borrow::Cow;

/// Up to here, a double holds every whole number.
const EXACT_IN_A_DOUBLE: f64 = (1u64 << 53) as f64;

/// `true`, `No`, `T` and the like.
pub fn boolean(cell: &str) -> Option<bool> {
    let is_any = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    let truth = is_any(["true", "yes", "t", "y"]);
    (truth || is_any(["false", "no", "f", "n"])).then_some(truth)
}

/// A finite number with either decimal mark.
pub fn number(cell: &str) -> Option<f64> {
    let cell = unwrapped(cell);
    let other_marks = || cell.contains([',', '−']).then(|| cell.replace('−', "-").replace(',', "."))?.parse().ok();
    cell.parse::<f64>().ok().or_else(other_marks).filter(|value| value.is_finite())
}

/// A single value without what Python prints around it, as in `np.int64(3)`, `tensor(1.)` or `[2]`.
pub fn unwrapped(cell: &str) -> &str {
    if !cell.ends_with([')', ']']) {
        return cell.strip_prefix("np.").and_then(|rest| rest.strip_suffix('_')).unwrap_or(cell);
    }
    // In accounts, `(2)` is −2.
    if cell.starts_with('(') && !cell.ends_with(",)") {
        return cell;
    }
    match items(cell).as_deref() {
        Some([only]) if only.parse::<f64>().is_ok() || boolean(only).is_some() => only,
        _ => cell,
    }
}

/// The items of a vector or matrix as Python, NumPy, PyTorch, R or JSON prints it.
pub fn items(cell: &str) -> Option<Vec<&str>> {
    let is_wrapper = |word: &str| ["", "c", "array", "tensor"].contains(&word) || word.starts_with("np.");
    let opening = cell.find(['[', '('])?;
    if !cell.ends_with([']', ')']) || !is_wrapper(&cell[..opening]) {
        return None;
    }
    // `(0, 1]` is an interval.
    if opening == 0 && cell.starts_with('(') != cell.ends_with(')') {
        return None;
    }
    let words = cell.split(|character: char| character.is_whitespace() || "[](),;".contains(character));
    Some(words.filter(|word| !is_wrapper(word) && !word.contains('=')).collect())
}

/// A whole number in its plainest form, with all its digits: `1.00` and `1e0` give `1`. Digits alone stay as they are.
pub fn code(cell: &str) -> Option<Cow<'_, str>> {
    let cell = unwrapped(cell);
    let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    let may_be_thousands = cell.ends_with(",000");
    if !digits.is_empty()
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && fraction.bytes().all(|byte| byte == b'0')
    {
        return (!may_be_thousands).then_some(Cow::Borrowed(if whole == "-0" { "0" } else { whole }));
    }
    let value = number(cell).filter(|value| value.fract() == 0.0 && value.abs() <= EXACT_IN_A_DOUBLE)?;
    Some(Cow::Owned((value as i64).to_string()))
}
