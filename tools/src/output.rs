//! Results go to standard output, as JSON Lines or for people; progress goes to standard error.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, Stdout, Write};
use std::iter::zip;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;

pub struct Output {
    json: bool,
    writer: BufWriter<Stdout>,
    failure: Option<io::Error>,
}

#[derive(Serialize)]
struct Named<'a, T> {
    event: &'a str,
    #[serde(flatten)]
    fields: &'a T,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json, writer: BufWriter::with_capacity(1 << 16, io::stdout()), failure: None }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Prints one JSON line, if JSON was asked for.
    pub fn event(&mut self, event: &str, fields: &impl Serialize) {
        if self.json && self.failure.is_none() {
            let mut json = serde_json::Serializer::with_formatter(&mut self.writer, BytesAsHex);
            let written = Named { event, fields }.serialize(&mut json);
            self.failure =
                written.map_err(io::Error::from).and_then(|()| writeln!(self.writer)).err();
        }
    }

    /// Prints one line for people, unless JSON was asked for.
    pub fn line(&mut self, text: impl Display) {
        if !self.json && self.failure.is_none() {
            self.failure = writeln!(self.writer, "{text}").err();
        }
    }

    /// Prints now what would otherwise wait in the buffer.
    pub fn flush(&mut self) {
        self.failure = self.failure.take().or_else(|| self.writer.flush().err());
    }

    /// Whether nothing more can be printed, as when a reader like `head` has had enough.
    pub fn is_closed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn finish(mut self) -> Result<()> {
        match self.failure.take().map_or_else(|| self.writer.flush(), Err) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result.context("cannot write to standard output"),
        }
    }
}

/// Prints a line to standard error. If that is closed there is nobody to tell.
pub fn tell(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn notice(text: impl Display) {
    tell(format_args!("note: {text}"));
}

/// A bar for `length` steps, or a spinner if that is not known. It shows only on a terminal.
pub fn progress(length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{bar:32} {percent:>3}%  {msg}"),
        None => (ProgressBar::no_length(), "{spinner} {elapsed}  {msg}"),
    };
    bar.with_style(ProgressStyle::with_template(template).expect("the templates are valid"))
}

/// Bytes that display as lower-case hex, which is also how an event shows them.
pub struct Hex<'a>(pub &'a [u8]);

impl Hex<'_> {
    /// Hands the digits to `write`, piece by piece.
    fn spell<E>(&self, mut write: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        // Unlike a table, arithmetic is done a vector at a time.
        let digit = |value: u8| value + if value < 10 { b'0' } else { b'a' - 10 };
        let mut digits = [[0; 2]; 1024];
        self.0.chunks(digits.len()).try_for_each(|bytes| {
            for (pair, byte) in zip(&mut digits, bytes) {
                *pair = [digit(byte >> 4), digit(byte & 15)];
            }
            write(digits[..bytes.len()].as_flattened())
        })
    }
}

impl Display for Hex<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.spell(|digits| formatter.write_str(str::from_utf8(digits).map_err(|_| fmt::Error)?))
    }
}

impl Serialize for Hex<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

/// Compact JSON with bytes as a hex string. Payloads are most of a replay's output, and as text they
/// would be searched for characters to escape.
struct BytesAsHex;

impl Formatter for BytesAsHex {
    fn write_byte_array<W: ?Sized + Write>(
        &mut self,
        writer: &mut W,
        bytes: &[u8],
    ) -> io::Result<()> {
        writer.write_all(b"\"")?;
        Hex(bytes).spell(|digits| writer.write_all(digits))?;
        writer.write_all(b"\"")
    }
}

/// `value` to `decimals` places, so that JSON shows no more digits than were measured.
pub fn rounded(value: impl Into<f64>, decimals: i32) -> f64 {
    let scale = 10_f64.powi(decimals);
    (value.into() * scale).round() / scale + 0.0
}

/// `value` to `decimals` places, or a dash.
pub fn shown(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}"))
}

/// `1 port`, `2 ports`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `text` without the characters that a terminal would obey or XML does not allow.
pub fn printable(text: &str) -> String {
    text.replace(|one: char| one.is_control() || matches!(one, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}
