//! What the report and the view of a model are built from. Whatever goes in as text stays text.

mod table;

pub use table::{Table, escape_html};

use base64::Engine;

/// A whole page, which needs no other file. `body` is HTML.
pub fn document(title: &str, body: &str) -> String {
    let (head, tail) = include_str!("frame.html").split_once("<!-- body -->").unwrap_or_default();
    let title = escape_html(title);
    format!("{}<h1>{title}</h1>\n{body}{tail}", head.replace("<!-- title -->", &title))
}

pub fn heading(text: &str) -> String {
    format!("<h2>{}</h2>\n", escape_html(text))
}

/// `html` behind a line of text that opens it.
pub fn folded(summary: &str, html: &str) -> String {
    format!("<details><summary>{}</summary>\n{html}</details>\n", escape_html(summary))
}

pub fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", escape_html(text))
}

pub fn list(class: &str, lines: &[String]) -> String {
    let items: String = lines.iter().map(|line| format!("<li>{}</li>\n", escape_html(line))).collect();
    if lines.is_empty() { items } else { format!("<ul class=\"{class}\">{items}</ul>\n") }
}

/// The `src` of an image that is inside the page.
pub fn png_address(png: &[u8]) -> String {
    format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(png))
}

/// With so many decimals. What rounds to 0 has no sign.
pub fn fixed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    match text.strip_prefix('-') {
        Some(size) if size.bytes().all(|byte| b"0.".contains(&byte)) => size.to_owned(),
        _ => text,
    }
}

/// To about four digits.
pub fn rounded(value: f64) -> String {
    fixed(value, decimals_for(value))
}

pub fn decimals_for(value: f64) -> usize {
    match value.abs() {
        ..10.0 => 3,
        ..100.0 => 2,
        _ => 1,
    }
}

/// To so many digits, on any scale, but with every whole digit.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 { "0".to_owned() } else { fixed(value, decimals_of(value, digits)) }
}

/// As precisely as a `spread` is with two digits.
pub fn to_precision(value: f64, spread: f64) -> String {
    const MOST_DIGITS: usize = 7;
    fixed(value, decimals_of(spread, 2).min(decimals_of(value.abs().max(spread), MOST_DIGITS)))
}

fn decimals_of(value: f64, digits: usize) -> usize {
    const MOST_DECIMALS: f64 = 12.0;
    if value == 0.0 {
        digits
    } else {
        (digits as f64 - 1.0 - value.abs().log10().floor()).clamp(0.0, MOST_DECIMALS) as usize
    }
}

/// A small share keeps two digits, so that a rare event does not read as an impossible one.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        hundredths if hundredths > 0.0 && hundredths < 0.01 => "under 0.01%".to_owned(),
        hundredths if hundredths > 0.0 => format!("{}%", significant(hundredths, 2)),
        hundredths => format!("{}%", fixed(hundredths, 0)),
    }
}

/// At most so many characters.
pub fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most { text.to_owned() } else { text.chars().take(most - 1).chain(['…']).collect() }
}
