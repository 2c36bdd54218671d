//! What can go wrong with a stream.

use std::io;
use std::path::{Path, PathBuf};

/// A failure whose message names the cause and, where there is one, the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// The refusal.
        cause: io::Error,
    },
    /// A recording is malformed or lacks something, or must not be written.
    #[error("{}: {problem}", path.display())]
    Recording {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// A setting or a burst is outside what is allowed.
    #[error("{0}")]
    Invalid(String),
    /// A failure in a processor, source or sink from outside this crate.
    #[error(transparent)]
    Other(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Wraps any other error.
    pub fn other(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Other(error.into())
    }

    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    pub(crate) fn recording(path: &Path, problem: impl Into<String>) -> Self {
        Self::Recording { path: path.to_owned(), problem: problem.into() }
    }
}
