//! What a trial sends: a pattern that the other end can check by itself, or IP packets.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use stti_phy::station::BlockId;

use crate::journal::Arrival;
use crate::tunnel::Tunnel;

/// A block of the pattern starts with a serial number, which seeds the rest.
const SERIAL_BYTES: usize = 2;

/// The data between the base station and one UE.
pub enum Traffic {
    Pattern {
        next: u16,
        /// The serial number that each HARQ process has last delivered.
        last: [Option<u16>; BlockId::PROCESSES],
    },
    Tunnel(Box<Tunnel>),
}

fn pattern(serial: u16) -> impl FnMut() -> [u8; 8] {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(serial.into());
    move || rng.next_u64().to_le_bytes()
}

impl Traffic {
    pub fn pattern() -> Self {
        Self::Pattern { next: 0, last: [None; BlockId::PROCESSES] }
    }

    pub fn backlog(&mut self) -> usize {
        match self {
            Self::Pattern { .. } => usize::MAX,
            Self::Tunnel(tunnel) => tunnel.backlog(),
        }
    }

    pub fn fill(&mut self, payload: &mut [u8]) {
        let next = match self {
            Self::Pattern { next, .. } => next,
            Self::Tunnel(tunnel) => return tunnel.fill(payload),
        };
        let (serial, rest) = payload.split_at_mut(SERIAL_BYTES.min(payload.len()));
        serial.copy_from_slice(&next.to_le_bytes()[..serial.len()]);
        let mut words = pattern(*next);
        rest.chunks_mut(8).for_each(|chunk| chunk.copy_from_slice(&words()[..chunk.len()]));
        *next = next.wrapping_add(1);
    }

    pub fn deliver(&mut self, process: usize, payload: &[u8]) -> Arrival {
        match (self, payload.split_first_chunk()) {
            (Self::Tunnel(tunnel), _) => tunnel.deliver(payload),
            (Self::Pattern { last, .. }, Some((&serial, rest))) => {
                let serial = u16::from_le_bytes(serial);
                let mut words = pattern(serial);
                if !rest.chunks(8).all(|chunk| words().starts_with(chunk)) {
                    return Arrival::Corrupt;
                }
                if last[process].replace(serial) == Some(serial) {
                    return Arrival::Duplicate;
                }
            }
            (Self::Pattern { .. }, None) => {}
        }
        Arrival::Good
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pattern_shows_a_changed_byte_and_a_second_delivery() {
        let (mut sender, mut receiver) = (Traffic::pattern(), Traffic::pattern());
        for length in 3..40 {
            let mut block = vec![0; length];
            sender.fill(&mut block);
            assert_eq!(receiver.deliver(5, &block), Arrival::Good);
            assert_eq!(receiver.deliver(5, &block), Arrival::Duplicate);
            block[length - 1] ^= 4;
            assert_eq!(receiver.deliver(5, &block), Arrival::Corrupt);
        }
    }
}
