//! Reads a recording ahead of the radio, on a thread of its own.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::Duration;

use stti_dsp::Planes;
use stti_radio::recording::Reader;
use stti_radio::{Block, Error, Source};

use crate::{capture, output};

pub const PIECE_SAMPLES: usize = 4096;
/// 136 ms at 30.72 Msps.
const PIECES: usize = 1024;

/// Consecutive samples. Times run on from one pass through the recording to the next.
pub struct Piece {
    pub block: Block,
    pub samples: Planes,
}

pub enum Next {
    Piece(Piece),
    NotYet,
    End,
}

/// The thread ends with this, or with the process if it is waiting on a pipe.
pub struct Feed {
    filled: Receiver<Result<Piece, Error>>,
    emptied: SyncSender<Planes>,
}

impl Feed {
    /// After `reader`, the recording `again` is read over and over.
    pub fn start(reader: Reader, again: Option<capture::Arguments>) -> Result<Self, Error> {
        let (to_player, filled) = mpsc::sync_channel(PIECES);
        let (emptied, from_player) = mpsc::sync_channel(PIECES);
        let feed = Self { filled, emptied };
        let channels = reader.info().channels;
        (0..PIECES).for_each(|_| feed.give_back(Planes::new(channels, PIECE_SAMPLES)));
        let work = move || {
            let mut passes = Passes { reader, again, start: 0, end: 0 };
            for mut samples in from_player {
                let Some(block) = passes.read(&mut samples).transpose() else { break };
                let failed = block.is_err();
                if to_player.send(block.map(|block| Piece { block, samples })).is_err() || failed {
                    break;
                }
            }
        };
        thread::Builder::new().name("read".into()).spawn(work).map_err(Error::other)?;
        Ok(feed)
    }

    pub fn next(&self, wait: Duration) -> Result<Next, Error> {
        match self.filled.recv_timeout(wait) {
            Ok(piece) => piece.map(Next::Piece),
            Err(RecvTimeoutError::Timeout) => Ok(Next::NotYet),
            Err(RecvTimeoutError::Disconnected) => Ok(Next::End),
        }
    }

    pub fn give_back(&self, samples: Planes) {
        let _unless_ended = self.emptied.try_send(samples);
    }
}

struct Passes {
    reader: Reader,
    again: Option<capture::Arguments>,
    /// Of this pass, and of what has been read.
    start: i64,
    end: i64,
}

impl Passes {
    fn read(&mut self, samples: &mut Planes) -> Result<Option<Block>, Error> {
        loop {
            if let Some(mut block) = self.reader.read(&mut samples.views_mut(0..PIECE_SAMPLES))? {
                block.time += self.start;
                self.end = block.time + block.length as i64;
                return Ok(Some(block));
            }
            if self.start == 0 {
                self.reader.notices().into_iter().for_each(output::notice);
            }
            let Some(again) = self.again.as_ref().filter(|_| self.end > self.start) else {
                return Ok(None);
            };
            (self.reader, self.start) = (again.open()?, self.end);
            if self.reader.info().channels != samples.count() {
                return Err(Error::Invalid(format!("{} has changed", again.path.display())));
            }
        }
    }
}
