//! Timed sample streams and the pipeline that drives a processor from them. Knows no LTE.
//!
//! Time is an integer count of samples. A [`Source`] delivers received samples, a [`Processor`]
//! answers them, and a [`Sink`] takes the answer. [`pipeline::run`] joins the three;
//! [`recording`] has the sources and sinks that are files; [`air`] joins several processors
//! through simulated radio channels; [`device`] opens a radio, and [`live`] runs a processor on it.

mod error;
mod resampled;
mod ring;
mod stream;

pub mod air;
pub mod device;
pub mod live;
pub mod pipeline;
pub mod recording;

pub use error::Error;
pub use resampled::Resampled;
pub use stream::{Block, Discard, Notice, Processor, Sink, Source, StreamInfo};

/// The most channels that a stream can have.
pub const MAX_CHANNELS: usize = stti_dsp::MAX_PLANES;
