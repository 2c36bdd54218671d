//! The uplink's part of a scenario: `[cell.uplink]`, `[ue.spucch]`, `[ue.spusch]` and `[[uplink]]`.

mod access;
mod assign;
mod cell;
mod entry;
mod grant;
mod link;
mod load;
mod pucch;
mod pucch_entry;
mod pusch_entry;
mod schedule;
mod signal_entry;
mod spucch;
mod spusch;
mod srs;
#[cfg(test)]
mod tests;

pub(crate) use access::{Access, PrachSettings};
pub(crate) use assign::assign_control;
pub(crate) use cell::{CellUplink, CellUplinkSettings};
pub(crate) use entry::EntrySettings;
pub(crate) use link::require_link;
#[cfg(test)]
pub(super) use load::Load;
pub(crate) use pucch::{Pucch, PucchSettings};
pub(crate) use schedule::check_entries;
pub(crate) use spucch::{Spucch, SpucchSettings};
pub(crate) use spusch::{PuschSettings, Spusch, SpuschSettings};
pub(crate) use srs::SrsSettings;
