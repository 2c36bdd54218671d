//! The PUSCH and the SPUCCH at the base station (TS 36.104 §8.6, §8.7).

use super::Test;

pub(super) fn tests() -> Vec<Test> {
    Vec::new()
}
