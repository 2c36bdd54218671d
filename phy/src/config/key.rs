//! Checks of single values, with errors that name the key, the value and what is allowed.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

/// Why a scenario was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}{problem}")]
pub struct ConfigError {
    key: String,
    problem: String,
}

impl ConfigError {
    /// The path of the key at fault, such as `ue[0].spdcch_set[1].prbs`.
    pub fn key(&self) -> &str {
        &self.key
    }
}

pub(crate) type Checked<T> = Result<T, ConfigError>;

/// The path of a key or table in a scenario.
#[derive(Clone, Debug)]
pub(crate) struct Key(String);

impl Display for Key {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl Key {
    pub fn root(name: &str) -> Self {
        Self(name.to_owned())
    }

    /// `cell` for carrier 0, and else its element of `scell`.
    pub fn of_carrier(index: usize) -> Self {
        index.checked_sub(1).map_or(Self::root("cell"), |index| Self::root("scell").item(index))
    }

    pub fn at(&self, name: &str) -> Self {
        Self(format!("{}.{name}", self.0))
    }

    pub fn item(&self, index: usize) -> Self {
        Self(format!("{}[{index}]", self.0))
    }

    /// Reads `key = value: reason`. The reason says what is allowed.
    pub fn invalid(&self, value: impl Debug, reason: impl Display) -> ConfigError {
        ConfigError { key: self.0.clone(), problem: format!(" = {value:?}: {reason}") }
    }

    /// For a fault of a whole table, or a value too long to repeat.
    pub fn error(&self, reason: impl Display) -> ConfigError {
        ConfigError { key: self.0.clone(), problem: format!(": {reason}") }
    }

    /// For a setting that the standard allows and this version cannot do.
    pub fn not_built(&self, value: impl Debug, available: impl Display) -> ConfigError {
        self.invalid(value, format_args!("valid, but not implemented yet; available: {available}"))
    }

    pub fn required<T>(&self, value: Option<T>, allowed: impl Display) -> Checked<T> {
        value.ok_or_else(|| self.error(format_args!("missing; allowed: {allowed}")))
    }

    pub fn range(&self, value: i64, allowed: RangeInclusive<usize>) -> Checked<usize> {
        let (low, high) = (allowed.start(), allowed.end());
        let number = usize::try_from(value).ok().filter(|number| allowed.contains(number));
        number.ok_or_else(|| self.invalid(value, format_args!("allowed: {low} to {high}")))
    }

    pub fn real(&self, value: f64, allowed: RangeInclusive<f64>) -> Checked<f64> {
        let (low, high) = (allowed.start(), allowed.end());
        allowed
            .contains(&value)
            .then_some(value)
            .ok_or_else(|| self.invalid(value, format_args!("allowed: {low} to {high}")))
    }

    /// A list whose length and elements each have a range.
    pub fn list(
        &self,
        values: &[i64],
        length: RangeInclusive<usize>,
        allowed: RangeInclusive<usize>,
    ) -> Checked<Vec<usize>> {
        if !length.contains(&values.len()) {
            let (low, high) = length.into_inner();
            let count = if low == high { low.to_string() } else { format!("{low} to {high}") };
            return Err(self.invalid(values, format_args!("allowed: a list of {count} values")));
        }
        let check = |(index, &value)| self.item(index).range(value, allowed.clone());
        values.iter().enumerate().map(check).collect()
    }

    pub fn one_of(&self, value: i64, allowed: &[usize]) -> Checked<usize> {
        let number = usize::try_from(value).ok().filter(|number| allowed.contains(number));
        number.ok_or_else(|| self.outside(value, allowed))
    }

    /// A word in either letter case. An absent key takes the first choice.
    pub fn word<T: Copy>(&self, value: Option<&str>, choices: &[(&str, T)]) -> Checked<T> {
        let value = value.unwrap_or(choices[0].0);
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value));
        let words = choices.iter().map(|(word, _)| word);
        found.map(|&(_, choice)| choice).ok_or_else(|| self.outside(value, words))
    }

    pub fn hex(&self, text: &str) -> Checked<Vec<u8>> {
        hex::decode(text)
            .map_err(|fault| self.error(format_args!("{fault}; allowed: pairs of hex digits")))
    }

    /// A transport block of exactly `bits`, in hex.
    pub fn payload(&self, text: Option<&str>, bits: usize) -> Checked<Vec<u8>> {
        let allowed = format!("{} hex digits, for the block size of {bits} bits", bits / 4);
        let payload = self.hex(self.required(text, &allowed)?)?;
        if 8 * payload.len() != bits {
            return Err(self
                .error(format_args!("has {} hex digits; allowed: {allowed}", 2 * payload.len())));
        }
        Ok(payload)
    }

    /// For a value that is none of those listed.
    pub fn outside(
        &self,
        value: impl Debug,
        allowed: impl IntoIterator<Item: Debug>,
    ) -> ConfigError {
        let allowed: Vec<_> = allowed.into_iter().map(|choice| format!("{choice:?}")).collect();
        self.invalid(value, format_args!("allowed: {}", allowed.join(", ")))
    }
}
