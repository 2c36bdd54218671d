//! Processors on mock radios and on the paced air, and the spool. Threads are held and released by
//! what they have done, so no verdict depends on the speed of the host.

mod air;
mod both_paces;
mod mock;
mod spool;
mod wall_clock;
