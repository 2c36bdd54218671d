//! The turbo code and its rate matching (TS 36.212 §5.1.3.2, §5.1.4.1).
//!
//! An [`Encoder`] turns a [`CodeBlock`] into the bits of one redundancy version. A receiver adds
//! each transmission to a [`SoftBuffer`] and hands that to a [`Decoder`].

mod buffer;
mod collection;
mod constituent;
mod decoder;
mod direct;
mod encoder;
mod interleaver;
mod load;
mod packed;
mod plain;
mod rate_matching;
mod size;
mod sliced;
#[cfg(test)]
mod tests;
mod vector;
mod windows;

pub use buffer::SoftBuffer;
pub use decoder::Decoder;
pub use encoder::Encoder;
pub use rate_matching::CodeBlock;
pub use size::BlockSize;

const MAX_BITS: usize = BlockSize::MAX.bits();

/// The states of a constituent encoder: its last three register inputs, the newest lowest.
const STATES: usize = 8;

/// The steps that return a constituent encoder to state 0.
const TAIL_STEPS: usize = 3;

/// What trellis termination adds to each of the three output streams.
const TAIL_BITS: usize = 4;

/// One step of a constituent encoder (Figure 5.1.3-2): the next state and the parity bit z.
#[inline]
const fn transition(state: usize, input: u8) -> (usize, u8) {
    let fed = input ^ feedback(state);
    ((state << 1 | fed as usize) % STATES, fed ^ (state ^ state >> 2) as u8 & 1)
}

/// The feedback of g₀, which as input drives the encoder towards state 0.
#[inline]
const fn feedback(state: usize) -> u8 {
    (state >> 1 ^ state >> 2) as u8 & 1
}

/// Where x and z of a termination step go (§5.1.3.2.2): the stream, and the index less K.
#[inline]
fn tail_positions(encoder: usize, step: usize) -> [(usize, usize); 2] {
    let x = 2 * (TAIL_STEPS * encoder + step);
    [(x % 3, x / 3), ((x + 1) % 3, (x + 1) / 3)]
}
