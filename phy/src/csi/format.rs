//! What a report holds, and what the UE assumes for it (TS 36.213 §7.2.1, §7.2.3).

use std::ops::Range;

use crate::downlink::csi_rs::CsiRs;
use crate::downlink::pdsch::McsTable;
use crate::time::TtiLength;

/// Of 4 PRBs on the widest carrier.
pub(super) const MAX_SUBBANDS: usize = 25;

/// The rows of Table 7.2.1-1: which bands get a CQI besides the whole carrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bands {
    Wide,
    /// The M subbands that the UE prefers, together.
    Selected,
    /// Every subband.
    Configured,
}

/// Its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precoders {
    None,
    Single,
    Multiple,
}

/// A PUSCH reporting mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mode(pub Bands, pub Precoders);

impl Mode {
    pub const ALL: [(&str, Self); 8] = [
        ("1-0", Self(Bands::Wide, Precoders::None)),
        ("1-1", Self(Bands::Wide, Precoders::Single)),
        ("1-2", Self(Bands::Wide, Precoders::Multiple)),
        ("2-0", Self(Bands::Selected, Precoders::None)),
        ("2-2", Self(Bands::Selected, Precoders::Multiple)),
        ("3-0", Self(Bands::Configured, Precoders::None)),
        ("3-1", Self(Bands::Configured, Precoders::Single)),
        ("3-2", Self(Bands::Configured, Precoders::Multiple)),
    ];

    pub fn has_pmi(self) -> bool {
        self.1 != Precoders::None
    }

    /// Modes 1-2 and 3-2 have a PMI for each subband, and none for the whole carrier.
    pub(super) fn has_subband_pmis(self) -> bool {
        self.1 == Precoders::Multiple && self.0 != Bands::Selected
    }
}

/// How the PDSCH of the reference resource is sent (Table 7.2.3-0).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    /// On a single port, or with transmit diversity.
    Diversity,
    /// The same at rank 1, and otherwise with large-delay CDD.
    CyclicDelay,
    Codebook,
}

/// What the channel and the noise are measured on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Crs,
    /// Without a CSI-IM resource, the noise is that of the CRS.
    CsiRs {
        signal: CsiRs,
        interference: Option<CsiRs>,
    },
}

/// The report of one CSI process in one transmission mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Format {
    pub mode: Mode,
    pub transmission_mode: usize,
    pub scheme: Scheme,
    pub source: Source,
    /// Those of the source.
    pub ports: usize,
    pub prbs: usize,
    /// That of the PUSCH, which sets the subbands and the size of the reference resource.
    pub length: TtiLength,
    pub ri_bits: usize,
    /// For each rank from 1, a bit for each PMI that may be reported. Without a PMI, bit 0.
    pub subset: [u16; 4],
    pub table: McsTable,
    /// The ports whose CRS takes elements of the reference resource, and whether DMRS does.
    pub crs_ports: usize,
    pub has_dmrs: bool,
    /// The energy of a PDSCH element, over all ports and layers, against that of a pilot.
    pub gain: f32,
    /// The part of `gain` that is Δ_offset.
    pub offset_db: f32,
}

impl Format {
    /// Tables 7.2.1-3, -3A, -5 and -5A, for carriers of 15 PRBs and more.
    pub(super) fn subbands(&self) -> Subbands {
        let row = usize::from(self.prbs > 26) + usize::from(self.prbs > 63);
        let (size, selected) = match (self.mode.0, self.length) {
            (Bands::Selected, TtiLength::Subframe) => [(2, 3), (3, 5), (4, 6)][row],
            (Bands::Selected, _) => (12, [1, 2, 4][row]),
            (_, TtiLength::Subframe) => ([4, 6, 8][row], 0),
            _ => (12, 0),
        };
        Subbands { prbs: self.prbs, size, selected }
    }

    /// The ranks that may be reported, rising.
    pub(super) fn ranks(&self) -> impl Iterator<Item = usize> + Clone {
        (1..=4).filter(|rank| self.subset[rank - 1] != 0)
    }

    /// The PMIs that may be reported with `rank`, rising.
    pub(super) fn pmis(&self, rank: usize) -> impl DoubleEndedIterator<Item = usize> + use<> {
        let subset = self.subset[rank - 1];
        (0..16).filter(move |pmi| subset >> pmi & 1 == 1)
    }

    /// The index of TS 36.211 Table 6.3.4.2.3-1 or -2 that a PMI stands for (§7.2.4).
    pub(super) fn codebook_index(&self, rank: usize, pmi: usize) -> usize {
        pmi + usize::from((self.ports, rank) == (2, 2))
    }

    /// By how much the power that the UE assumes exceeds what our base station sends, which is that
    /// of a pilot on each DMRS port.
    pub(super) fn excess_db(&self, rank: usize) -> f32 {
        match self.transmission_mode {
            8.. => 10.0 * (self.gain / rank as f32).log10(),
            _ => self.offset_db,
        }
    }
}

/// The set S. Its last subband may be narrower than the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Subbands {
    pub prbs: usize,
    /// k.
    pub size: usize,
    /// M, in the modes where the UE selects.
    pub selected: usize,
}

impl Subbands {
    /// N.
    pub fn count(self) -> usize {
        self.prbs.div_ceil(self.size)
    }

    pub fn prbs_of(self, index: usize) -> Range<usize> {
        index * self.size..self.prbs.min((index + 1) * self.size)
    }

    /// Every number of PRBs that a CQI can relate to.
    pub fn widths(self) -> [usize; 5] {
        let (last, many) = (self.prbs_of(self.count() - 1).len(), self.selected.max(1));
        [self.prbs, self.size, last, many * self.size, (many - 1) * self.size + last]
    }
}
