//! The share of a campaign that one process runs.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const MAX_SHARDS: u64 = 100_000;

/// Number I of N. The drops of every point are dealt out in turn, so all shards have the same work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shard {
    /// From 1.
    pub number: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { number: 1, count: 1 };

    /// Each point starts the deal with another shard, so that none gets all the drops left over.
    fn first_drop(self, point: usize) -> u64 {
        (self.number - 1 + point as u64) % self.count
    }

    /// How many of the first `drops` of a point are its own.
    pub fn share(self, point: usize, drops: u64) -> u64 {
        drops.saturating_sub(self.first_drop(point)).div_ceil(self.count)
    }

    /// The numbers of these of its `own` drops.
    pub fn drops(self, point: usize, own: Range<u64>) -> impl Iterator<Item = u64> {
        own.map(move |nth| self.first_drop(point) + nth * self.count)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |(number, count): (&str, &str)| {
            Some(Self { number: number.parse().ok()?, count: count.parse().ok()? })
        };
        let exists = |one: &Self| (1..=one.count).contains(&one.number) && one.count <= MAX_SHARDS;
        let shard = text.split_once('/').and_then(parse).filter(exists);
        shard.ok_or_else(|| format!("allowed: I/N with I from 1 to N, and N up to {MAX_SHARDS}"))
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map_err(|allowed| format!("shard {text:?}: {allowed}"))
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.number, self.count)
    }
}
