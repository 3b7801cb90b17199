//! The one error type of the libraries.

use std::path::{Path, PathBuf};

/// The result of anything in psr-gym that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. Each message gives the cause and, where there is one, the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A request or a value that cannot be honoured.
    #[error("{0}")]
    Input(String),
    /// A bad option. The key lets a config reader find its line.
    #[error("{message}")]
    Option {
        /// The option's name.
        key: String,
        /// The cause and the fix.
        message: String,
    },
    /// A file that cannot be read, or whose content is wrong.
    #[error("{}{}: {message}", path.display(), line.map(|line| format!(":{line}")).unwrap_or_default())]
    File {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1, where there is one.
        line: Option<usize>,
        /// The cause and the fix.
        message: String,
    },
    /// A file that cannot be written.
    #[error("cannot write {}: {source}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// The operating system's reason.
        source: std::io::Error,
    },
    /// An environment failed, or broke its contract.
    #[error("{0}")]
    Environment(String),
    /// Learning or planning failed.
    #[error("{0}")]
    Learning(String),
}

impl Error {
    /// An error in the option `key`; `problem` continues the sentence "option `key` …".
    pub fn option(key: &str, problem: impl std::fmt::Display) -> Self {
        Self::Option { key: key.to_owned(), message: format!("option `{key}` {problem}") }
    }

    /// An error in a file as a whole.
    pub fn file(path: &Path, message: impl ToString) -> Self {
        Self::File { path: path.to_owned(), line: None, message: message.to_string() }
    }

    /// An error at a line of a file.
    pub fn at(path: &Path, line: usize, message: impl ToString) -> Self {
        Self::File { path: path.to_owned(), line: Some(line), message: message.to_string() }
    }

    /// Whether the user's input is at fault, rather than the work that it asked for.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Input(_) | Self::Option { .. } | Self::File { .. })
    }
}

/// The text of a caught panic.
pub fn panic_message(panic: &(dyn std::any::Any + Send)) -> &str {
    panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
