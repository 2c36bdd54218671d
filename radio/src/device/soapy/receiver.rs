//! The receiving half.

use std::mem::swap;
use std::sync::atomic::Ordering::Relaxed;

use stti_dsp::Complex32;

use super::packets::{Packet, Packets};
use super::timeline::Timeline;
use crate::device::Settings;
use crate::{Block, Error, Source, StreamInfo};

/// For how long after a driver's warning a hole may still be in its queue.
const WARY_S: f64 = 0.1;

pub(super) struct Receiver {
    info: StreamInfo,
    pub(super) packets: Packets,
    timeline: Timeline,
    /// The room that each channel has in a packet.
    size: usize,
    current: Packet,
    /// The time of `current`, and how much of it has been delivered.
    time: i64,
    delivered: usize,
    /// The packet after `current`. It is read early, at the cost of its delay, only in doubt.
    following: Packet,
    /// The samples for which each packet still waits for the next stamp to vouch for it.
    wary: usize,
    /// Whether every packet does. Unless something is to be sent in answer, there is no hurry.
    is_always_wary: bool,
}

impl Receiver {
    pub(super) fn new(
        settings: &Settings,
        packets: Packets,
        timeline: Timeline,
        size: usize,
        streamed_channels: usize,
    ) -> Self {
        let mut info = StreamInfo::new(settings.rate_hz, settings.receive.channels);
        info.frequency_hz = Some(settings.receive.frequency_hz);
        let [current, following] = [(); 2].map(|()| Packet::new(size * streamed_channels));
        let is_always_wary = settings.transmit.is_none();
        Self {
            info,
            packets,
            timeline,
            size,
            current,
            time: 0,
            delivered: 0,
            following,
            wary: 0,
            is_always_wary,
        }
    }

    /// Makes the current packet the first to be delivered, at time 0.
    pub(super) fn begin(&mut self) {
        self.timeline.begin(self.time);
        self.time = 0;
    }

    /// Moves on to the next packet that can be trusted. Returns false once asked to stop.
    pub(super) fn advance(&mut self) -> Result<bool, Error> {
        self.delivered = 0;
        loop {
            self.current.length = 0;
            swap(&mut self.current, &mut self.following);
            if self.current.length == 0 && !self.packets.read(&mut self.current)? {
                return Ok(false);
            }
            if self.packets.warns_of_hole() && !self.timeline.doubts(&self.current) {
                self.wary = (WARY_S * self.info.rate_hz) as usize;
            }
            let is_wary = self.is_always_wary || self.wary > 0;
            let looks_ahead = is_wary || self.timeline.doubts(&self.current);
            if looks_ahead && !self.packets.read(&mut self.following)? {
                return Ok(false);
            }
            // The hole may lie inside this packet, whose later samples would then be misplaced.
            if is_wary && self.timeline.has_hole(&self.current, &self.following) {
                self.wary = 0;
                continue;
            }
            self.wary = self.wary.saturating_sub(self.current.length);
            self.time =
                self.timeline.place(&self.current, looks_ahead.then_some(&self.following))?;
            return Ok(true);
        }
    }
}

impl Source for Receiver {
    fn info(&self) -> StreamInfo {
        self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        let room = channels.iter().map(|channel| channel.len()).min().unwrap_or(0);
        if channels.len() != self.info.channels || room == 0 {
            return Err(Error::Invalid(format!(
                "a read has {} channels of {room} samples; expected {} that are not empty",
                channels.len(),
                self.info.channels
            )));
        }
        if self.packets.stop.load(Relaxed)
            || (self.delivered == self.current.length && !self.advance()?)
        {
            return Ok(None);
        }
        let length = room.min(self.current.length - self.delivered);
        let shares = self.current.samples.chunks(self.size);
        for (channel, share) in channels.iter_mut().zip(shares) {
            channel[..length].copy_from_slice(&share[self.delivered..][..length]);
        }
        let time = self.time + self.delivered as i64;
        self.delivered += length;
        Ok(Some(Block { time, length }))
    }
}
