//! Splitting `.pomdp` text into words and colons.

/// A cursor over the tokens. Copy it to look ahead.
#[derive(Clone, Copy)]
pub struct Tokens<'a> {
    /// The text from the token at the cursor on.
    text: &'a str,
    rest_line: usize,
    /// The token at the cursor; empty at the end of the text.
    pub word: &'a str,
    /// Its line, or at the end that of the last token.
    pub line: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Self { text, rest_line: 1, word: "", line: 1 };
        tokens.take();
        tokens
    }

    /// Gives the token at the cursor, and moves on.
    pub fn take(&mut self) -> &'a str {
        let taken = self.word;
        let (rest, mut in_comment) = (&self.text[taken.len()..], false);
        let start = rest.find(|character: char| {
            self.rest_line += usize::from(character == '\n');
            in_comment = character == '#' || (in_comment && character != '\n');
            !in_comment && !character.is_whitespace()
        });
        let Some(start) = start else {
            (self.text, self.word) = ("", "");
            return taken;
        };
        self.text = &rest[start..];
        let end = self.text.find(|character: char| character.is_whitespace() || matches!(character, ':' | '#'));
        self.word = &self.text[..end.unwrap_or(self.text.len()).max(1)];
        self.line = self.rest_line;
        taken
    }

    /// Ends the token at the cursor after a leading `*`, or before a sign that starts a number. The format needs no
    /// space there, as in `*-1`. This is for a token that makes no sense whole, since names may hold such characters.
    pub fn split(&mut self) {
        let bytes = self.word.as_bytes();
        let after_number = bytes.first().is_some_and(|first| b"+-.0123456789".contains(first));
        let is_sign = |&at: &usize| match bytes[at] {
            b'+' | b'-' if after_number => !bytes[at - 1].eq_ignore_ascii_case(&b'e'),
            sign => sign == b'+',
        };
        let end = if self.word.starts_with('*') { Some(1) } else { (1..bytes.len()).find(is_sign) };
        self.word = &self.word[..end.unwrap_or(bytes.len())];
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
