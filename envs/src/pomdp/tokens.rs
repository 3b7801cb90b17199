//! Splitting `.pomdp` text into words and colons.

/// A cursor over the tokens. Copy it to look ahead.
#[derive(Clone, Copy)]
pub struct Tokens<'a> {
    rest: &'a str,
    rest_line: usize,
    /// The token at the cursor; empty at the end of the text.
    pub word: &'a str,
    /// Its line, or at the end that of the last token.
    pub line: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Self { rest: text, rest_line: 1, word: "", line: 1 };
        tokens.take();
        tokens
    }

    /// Gives the token at the cursor, and moves on.
    pub fn take(&mut self) -> &'a str {
        let taken = self.word;
        let mut in_comment = false;
        let start = self.rest.find(|character: char| {
            self.rest_line += usize::from(character == '\n');
            in_comment = character == '#' || (in_comment && character != '\n');
            !in_comment && !character.is_whitespace()
        });
        let Some(start) = start else {
            (self.rest, self.word) = ("", "");
            return taken;
        };
        let text = &self.rest[start..];
        let end = text.find(|character: char| character.is_whitespace() || matches!(character, ':' | '#'));
        (self.word, self.rest) = text.split_at(end.unwrap_or(text.len()).max(1));
        self.line = self.rest_line;
        taken
    }

    /// Moves past `word` if it is at the cursor.
    pub fn skip(&mut self, word: &str) -> bool {
        let found = self.word.eq_ignore_ascii_case(word);
        if found {
            self.take();
        }
        found
    }

    /// Whether a statement starts here: a word that a colon follows.
    fn at_statement(mut self) -> bool {
        let start = self.take().eq_ignore_ascii_case("start");
        if start && !self.skip("include") {
            self.skip("exclude");
        }
        self.word == ":"
    }

    /// Takes the words up to the next statement.
    pub fn list(&mut self) -> Vec<&'a str> {
        std::iter::from_fn(|| (!self.word.is_empty() && !self.at_statement()).then(|| self.take())).collect()
    }
}

/// A number as the format writes it. Rust would also take `nan` and `inf`, which are names here.
pub fn number(word: &str) -> Option<f64> {
    let digits = word.trim_start_matches(['+', '-', '.']);
    digits.starts_with(|character: char| character.is_ascii_digit()).then(|| word.parse().ok()).flatten()
}
