//! The downlink, sent and received (TS 36.211 §6).

pub(crate) mod crs;
pub(crate) mod estimate;
pub(crate) mod pbch;
pub(crate) mod synchronisation;
