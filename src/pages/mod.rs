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

pub fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", escape_html(text))
}

pub fn list(class: &str, lines: &[String]) -> String {
    let items: String = lines.iter().map(|line| format!("<li>{}</li>\n", escape_html(line))).collect();
    format!("<ul class=\"{class}\">{items}</ul>\n")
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

pub fn percent(share: f64) -> String {
    format!("{}%", fixed(100.0 * share, 0))
}

/// At most so many characters.
pub fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most { text.to_owned() } else { text.chars().take(most - 1).chain(['…']).collect() }
}
