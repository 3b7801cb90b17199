//! A table of text, in each form that it is shown or pasted in. Its cells stay text in all of them.

#[derive(Default)]
pub struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// The first so many columns hold names, and are set flush left.
    pub names: usize,
}

impl Table {
    pub fn new(header: &[&str], names: usize) -> Self {
        Self { header: header.iter().map(|&title| title.to_owned()).collect(), rows: Vec::new(), names }
    }

    /// Drops the columns that apply to no row.
    pub fn without_empty_columns(mut self) -> Self {
        for column in (0..self.header.len()).rev() {
            if self.rows.iter().all(|row| row[column].is_empty()) {
                std::iter::once(&mut self.header).chain(&mut self.rows).for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }

    pub fn plain(&self) -> String {
        let lines = || std::iter::once(&self.header).chain(&self.rows);
        let widths: Vec<usize> = (0..self.header.len())
            .map(|column| lines().map(|row| row[column].chars().count()).max().unwrap_or(0))
            .collect();
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if column < self.names { format!("{cell:width$}") } else { format!("{cell:>width$}") }
        };
        lines()
            .map(|row| {
                row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
            })
            .collect()
    }

    pub fn markdown(&self) -> String {
        let escape = |cell: &String| {
            substitute(cell, |character| "\\|*_`<>[]$&~".contains(character).then(|| format!("\\{character}")))
        };
        let line = |row: &Vec<String>| format!("| {} |\n", row.iter().map(escape).collect::<Vec<_>>().join(" | "));
        let rule: String =
            (0..self.header.len()).map(|column| if column < self.names { "|---" } else { "|--:" }).collect();
        format!("{}{rule}|\n{}", line(&self.header), self.rows.iter().map(line).collect::<String>())
    }

    pub fn latex(&self) -> String {
        let special = |character| match character {
            '&' | '%' | '$' | '#' | '_' | '{' | '}' => Some(format!("\\{character}")),
            '\\' => Some("\\textbackslash{}".to_owned()),
            '~' => Some("\\textasciitilde{}".to_owned()),
            '^' => Some("\\textasciicircum{}".to_owned()),
            '†' => Some("$\\dagger$".to_owned()),
            '±' => Some("$\\pm$".to_owned()),
            '<' | '>' | '|' => Some(format!("${character}$")),
            '[' => Some("{[}".to_owned()),
            _ => None,
        };
        let line = |row: &Vec<String>| {
            row.iter().map(|cell| substitute(cell, special)).collect::<Vec<_>>().join(" & ") + " \\\\\n"
        };
        let columns: String =
            (0..self.header.len()).map(|column| if column < self.names { 'l' } else { 'r' }).collect();
        let (header, body) = (line(&self.header), self.rows.iter().map(line).collect::<String>());
        format!("\\begin{{tabular}}{{{columns}}}\n\\hline\n{header}\\hline\n{body}\\hline\n\\end{{tabular}}\n")
    }

    /// In a narrow window, a table with many columns shows each row as a card, and each cell after its title.
    pub fn html(&self) -> String {
        const MOST_NARROW_COLUMNS: usize = 3;
        let has_cards = self.header.len() > MOST_NARROW_COLUMNS;
        let line = |row: &Vec<String>, tag: &str| {
            let cell = |(column, (text, title)): (usize, (&String, &String))| {
                let class = if column < self.names { " class=\"name\"" } else { "" };
                let label = if has_cards { format!(" data-title=\"{}\"", escape_html(title)) } else { String::new() };
                format!("<{tag}{class}{label}>{}</{tag}>", escape_html(text))
            };
            format!("<tr>{}</tr>\n", row.iter().zip(&self.header).enumerate().map(cell).collect::<String>())
        };
        let (head, body) = (line(&self.header, "th"), self.rows.iter().map(|row| line(row, "td")).collect::<String>());
        let class = if has_cards { " class=\"cards\"" } else { "" };
        format!("<table{class}>\n<thead>{head}</thead>\n<tbody>{body}</tbody></table>\n")
    }
}

pub fn escape_html(text: &str) -> String {
    substitute(text, |character| "&<>\"'".contains(character).then(|| format!("&#{};", character as u32)))
}

fn substitute(text: &str, replacement: impl Fn(char) -> Option<String>) -> String {
    text.chars().map(|character| replacement(character).unwrap_or_else(|| character.to_string())).collect()
}
