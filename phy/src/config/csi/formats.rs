//! The reporting modes, codebooks and assumptions that go with each transmission mode (TS 36.213 §7.2).

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::csi::{Format, Mode, Precoders, Scheme, Source};
use crate::downlink::csi_rs::CsiRs;
use crate::downlink::pdsch::Gains;
use crate::downlink::scheme::PortTable;
use crate::time::TtiLength;
use crate::uplink::Bits;

/// A key with its name, which differs between the reports of short TTIs and of subframes.
type Named<'a> = (&'static str, Option<&'a str>);

/// What one process is checked against.
pub(super) struct Context<'a> {
    pub key: &'a Key,
    pub cell: &'a CellConfig,
    pub ue: &'a UeConfig,
    pub index: usize,
    pub signal: Option<CsiRs>,
    pub interference: Option<CsiRs>,
    pub p_c_db: f32,
    pub offset_db: f32,
}

impl Context<'_> {
    /// The formats for the transmission `modes` that share one reporting mode and one subset.
    pub fn formats(
        &self,
        modes: [Option<usize>; 2],
        is_short: bool,
        (name, written): Named<'_>,
        (subset_name, subset): Named<'_>,
    ) -> Checked<[Option<Format>; 2]> {
        let modes = modes.map(|mode| mode.filter(|&mode| self.index == 0 || mode == 10));
        if modes.contains(&Some(10)) && (self.signal.is_none() || self.interference.is_none()) {
            return Err(self
                .key
                .error("needs a csi_rs and a zp_csi_rs table in transmission mode 10"));
        }
        let fits =
            |mode: &Mode| modes.iter().flatten().all(|&own| self.allows(own, is_short, *mode));
        let allowed: Vec<_> = Mode::ALL.into_iter().filter(|(_, mode)| fits(mode)).collect();
        let Some(usual) = allowed.iter().find(|(word, _)| *word == "1-1").or(allowed.first())
        else {
            let modes: Vec<_> = modes.iter().flatten().collect();
            return Err(self.key.at(name).error(format_args!(
                "none suits transmission modes {modes:?} (TS 36.213 §7.2.1); a PMI needs 2 or 4 \
                 ports, which in modes 9 and 10 are those of the first csi_rs table"
            )));
        };
        let mode = self.key.at(name).word(written.or(Some(usual.0)), &allowed)?;

        let mut formats = modes.map(|own| own.map(|own| self.format(own, is_short, mode)));
        let Some(subset) = subset.filter(|_| modes != [None; 2]) else { return Ok(formats) };
        let key = self.key.at(subset_name);
        let mut restricted =
            formats.iter_mut().flatten().filter(|one| one.scheme != Scheme::Diversity).peekable();
        if restricted.peek().is_none() {
            return Err(key.error("needs transmission mode 3, or a reporting mode with PMI"));
        }
        restricted.try_for_each(|format| restrict(&key, subset, format))?;
        Ok(formats)
    }

    /// The reporting modes of each transmission mode (§7.2.1). Semi-open-loop PMI reports have formats
    /// only with eMIMO-Type, which short TTIs rule out.
    fn allows(&self, transmission_mode: usize, is_short: bool, mode: Mode) -> bool {
        let has_ports = self.cell.carrier.ports > 1;
        let is_open = is_short && self.ue.downlink.dmrs.table == PortTable::SemiOpenLoop;
        match transmission_mode {
            3 => has_ports && !mode.has_pmi(),
            4 | 6 => has_ports && mode.has_pmi(),
            5 => has_ports && mode.1 == Precoders::Single,
            _ if !mode.has_pmi() => true,
            8 => has_ports,
            9 | 10 => !is_open && self.signal.is_some_and(|signal| signal.ports > 1),
            _ => false,
        }
    }

    /// What the UE assumes (§7.2.3, §7.2.5), with every precoder allowed.
    fn format(&self, transmission_mode: usize, is_short: bool, mode: Mode) -> Format {
        let (cell, downlink) = (self.cell, &self.ue.downlink);
        // Mode 9 has pmi-RI-Report if it reports a PMI, or has a CSI-RS with a single port.
        let signal = self.signal.filter(|signal| match transmission_mode {
            9 => mode.has_pmi() || signal.ports == 1,
            other => other == 10,
        });
        let ports = signal.map_or(cell.carrier.ports, |signal| signal.ports);
        let scheme = match transmission_mode {
            _ if mode.has_pmi() => Scheme::Codebook,
            3 => Scheme::CyclicDelay,
            _ => Scheme::Diversity,
        };
        // TS 36.212 §5.2.2.6.
        let layers = match transmission_mode {
            _ if scheme == Scheme::Diversity => 1,
            5 | 6 => 1,
            8 => 2,
            9.. if is_short => ports.min(downlink.dmrs.max_layers),
            _ => ports,
        };
        let pmis = |rank: usize| match (scheme, ports, rank) {
            _ if rank > layers.min(self.ue.rx_antennas()) => 0,
            (Scheme::Codebook, 2, 1) => 0b1111,
            (Scheme::Codebook, 2, _) => 0b11,
            (Scheme::Codebook, ..) => u16::MAX,
            _ => 1,
        };
        // Both ratios are per port. Of four ports with diversity, two send at a time, which only
        // modes 2 and 3 make up for.
        let sending =
            if scheme == Scheme::Diversity && transmission_mode > 2 { ports.min(2) } else { ports };
        let gain = match signal {
            Some(_) => sending as f32 * 10_f32.powf(self.p_c_db / 10.0),
            None => {
                let per_port = Gains::new(ports, Some(downlink.p_a_db + self.offset_db), cell.p_b);
                per_port.mean_energy(ports) * sending as f32 / ports as f32
            }
        };
        let has_dmrs = signal.is_some() && (mode.has_pmi() || ports == 1);
        let interference = self.interference.filter(|_| transmission_mode == 10);
        let is_own = is_short || downlink.tti_length == TtiLength::Subframe;
        Format {
            mode,
            transmission_mode,
            scheme,
            source: signal.map_or(Source::Crs, |signal| Source::CsiRs { signal, interference }),
            ports,
            prbs: cell.carrier.bandwidth.prbs(),
            length: TtiLength::Subframe,
            ri_bits: layers / 2,
            subset: [1, 2, 3, 4].map(pmis),
            table: if is_own { downlink.mcs_table } else { downlink.legacy_mcs_table },
            crs_ports: if has_dmrs { cell.carrier.ports } else { ports },
            has_dmrs,
            gain,
            offset_db: self.offset_db,
        }
    }
}

/// Applies the bitmap a_0, a_1, … of codebookSubsetRestriction (§7.2, Tables 7.2-1b and -1c).
fn restrict(key: &Key, written: &str, format: &mut Format) -> Checked<()> {
    let per_rank: &[usize] = match (format.transmission_mode, format.ports) {
        (3, ports) => &[1; 4][..ports],
        (5 | 6, 2) => &[4],
        (5 | 6, _) => &[16],
        (_, 2) => &[4, 2],
        (8, _) => &[16; 2],
        _ => &[16; 4],
    };
    let (length, mode): (usize, _) = (per_rank.iter().sum(), format.transmission_mode);
    let bits = Bits::parse(written).filter(|bits| bits.len() == length).ok_or_else(|| {
        key.invalid(
            written,
            format_args!("allowed in transmission mode {mode}: {length} of the digits 0 and 1"),
        )
    })?;
    let mut bits = bits.iter();
    for (subset, &count) in format.subset.iter_mut().zip(per_rank) {
        *subset &= bits
            .by_ref()
            .take(count)
            .enumerate()
            .map(|(pmi, bit)| u16::from(bit) << pmi)
            .sum::<u16>();
    }
    match format.subset {
        [0, 0, 0, 0] => {
            Err(key.invalid(written, "must allow a precoder of a rank that the UE has"))
        }
        _ => Ok(()),
    }
}
