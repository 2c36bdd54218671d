//! Transport blocks: their sizes, and their coding for the shared channels.

mod decoder;
mod encoder;
mod segment;
pub(crate) mod size;
mod tables;
#[cfg(test)]
mod tests;

pub(crate) use decoder::{Budget, Decoder, Effort, Progress, SoftBuffer};
pub(crate) use encoder::{Encoder, attach_crc};
pub(crate) use segment::{Codeword, Segmentation};
