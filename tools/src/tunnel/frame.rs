//! Packets as a stream of bytes that can be joined at any point.
//!
//! A frame is the packet and a checksum, between two zeros, and cleared of zeros by consistent
//! overhead byte stuffing (Cheshire and Baker, 1999). It adds 6 bytes, and at most 1 more in 254.

use stti_dsp::SimdLevel;
use stti_dsp::crc::Crc;

pub const DELIMITER: u8 = 0;
/// Enough for jumbo frames.
pub const LONGEST_PACKET: usize = 9216;
pub const LONGEST_FRAME: usize = LONGEST_PACKET + LONGEST_PACKET / LONGEST_RUN + 7;
const LONGEST_RUN: usize = 254;

/// CRC-24, inverted so that a run of zeros does not pass.
pub fn checksum(level: SimdLevel, bytes: &[u8]) -> [u8; 3] {
    let [_, parity @ ..] = (!Crc::Crc24A.checksum(level, bytes, 8 * bytes.len())).to_be_bytes();
    parity
}

/// The frame of `packet`, with both delimiters.
pub fn encode(level: SimdLevel, packet: &[u8]) -> Vec<u8> {
    let mut frame = vec![DELIMITER];
    for mut run in [packet, &checksum(level, packet)].concat().split(|&byte| byte == DELIMITER) {
        while let Some((full, rest)) = run.split_at_checked(LONGEST_RUN) {
            frame.push(u8::MAX);
            frame.extend(full);
            run = rest;
        }
        frame.push(run.len() as u8 + 1);
        frame.extend(run);
    }
    frame.push(DELIMITER);
    frame
}

/// The packet in what lay between two delimiters, if it is one.
pub fn decode(level: SimdLevel, mut stuffed: &[u8]) -> Option<Vec<u8>> {
    let mut packet = Vec::with_capacity(stuffed.len());
    while let Some((&code, rest)) = stuffed.split_first() {
        let run;
        (run, stuffed) = rest.split_at_checked(usize::from(code.checked_sub(1)?))?;
        packet.extend(run);
        if run.len() < LONGEST_RUN && !stuffed.is_empty() {
            packet.push(DELIMITER);
        }
    }
    let (body, parity) = packet.split_last_chunk()?;
    let length = (!body.is_empty() && *parity == checksum(level, body)).then_some(body.len())?;
    packet.truncate(length);
    Some(packet)
}
