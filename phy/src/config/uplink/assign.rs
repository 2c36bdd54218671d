//! SPUCCH resources for UEs whose scenario names none. The choice is ours, not the standard's.

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::Group;

/// The cyclic shifts of one UE: for HARQ-ACK, and for SR.
type Share = (&'static [usize], &'static [usize]);

/// Ways to share out a row of twelve shifts, the roomiest first. A delay of 5.6 µs moves energy into
/// the next shift, so the shifts that one bit uses lie as far apart as the layout allows. Only the
/// first has room for two bits.
const LAYOUTS: [&[Share]; 3] = [
    &[(&[0, 6, 2, 8], &[3, 9, 5, 11])],
    &[(&[0, 3], &[1, 4]), (&[6, 9], &[7, 10])],
    &[(&[0, 2], &[1, 3]), (&[4, 6], &[5, 7]), (&[8, 10], &[9, 11])],
];

/// Completes every subslot UE, from the band edges inwards and clear of the rows that the scenario
/// names. UEs share rows only where they would otherwise take more than half of the band.
pub(crate) fn assign_spucch(cell: &CellConfig, ues: &mut [UeConfig]) -> Checked<()> {
    let prbs = cell.carrier.bandwidth.prbs();
    let named = |row: &usize| {
        let mut groups = ues.iter().flat_map(|ue| ue.spucch.groups());
        groups.any(|group| group.lies_in(*row, prbs))
    };
    let rows: Vec<_> = (0..prbs).filter(|row| !named(row)).collect();
    let lacking = |ue: &UeConfig| {
        ue.ul_tti == TtiLength::Subslot && (ue.spucch.sets.is_empty() || ue.spucch.sr.is_none())
    };
    let count = ues.iter().filter(|ue| lacking(ue)).count();
    let fits = |layout: &&[Share]| count.div_ceil(layout.len()) <= rows.len().min(prbs / 2);
    let layout = LAYOUTS.into_iter().find(fits).unwrap_or(LAYOUTS[2]);

    let mut places = rows.iter().flat_map(|&row| layout.iter().map(move |share| (row, share)));
    for (index, ue) in ues.iter_mut().enumerate().filter(|(_, ue)| lacking(ue)) {
        let (row, (harq_ack, sr)) = places.next().ok_or_else(|| {
            let reason = format_args!("{prbs} PRBs have no room left for it; give `set` and `sr`");
            Key::root("ue").item(index).at("spucch").error(reason)
        })?;
        if ue.spucch.sets.is_empty() {
            ue.spucch.sets = [Group::new(row, harq_ack.iter().copied()); 4].into();
        }
        ue.spucch.sr.get_or_insert(Group::new(row, sr.iter().copied()));
    }
    Ok(())
}
