//! Transport blocks: their sizes, and their coding for the shared channels.

pub(crate) mod size;
mod tables;
