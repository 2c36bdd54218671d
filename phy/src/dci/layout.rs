//! Packing and unpacking by a list of fields (TS 36.212 §5.3.3.1).

use arrayvec::ArrayVec;

use super::{Allocation, AllocationCode, Dci, Field, Fields, Format};

/// The fields of one format in one configuration, in the order sent: any flag, the allocation,
/// the numeric fields, and zeros up to `length`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub format: Format,
    pub code: AllocationCode,
    pub prbs: usize,
    /// With their widths.
    pub fields: ArrayVec<(Field, usize), 16>,
    pub length: usize,
    /// A research variant's bit in front of all others.
    pub sdci_flag: Option<bool>,
}

impl Layout {
    /// Leaves out fields of no width. There is no padding yet.
    pub fn new(
        format: Format,
        code: AllocationCode,
        prbs: usize,
        fields: impl IntoIterator<Item = (Field, usize)>,
    ) -> Self {
        let fields: ArrayVec<_, _> = fields.into_iter().filter(|&(_, width)| width > 0).collect();
        let length = fields.iter().map(|(_, width)| width).sum::<usize>() + code.width(prbs);
        let mut layout = Self { format, code, prbs, fields, length, sdci_flag: None };
        layout.length += usize::from(layout.flag().is_some());
        layout
    }

    /// The bits that can differ from one DCI to the next: all but the padding.
    pub fn free_bits(&self) -> usize {
        let numbers: usize = self.fields.iter().map(|(_, width)| width).sum();
        self.flags().count() + self.code.width(self.prbs) + numbers
    }

    /// How many values `field` can take: just 0 if the format lacks it.
    pub fn values(&self, field: Field) -> usize {
        self.fields.iter().find(|&&(own, _)| own == field).map_or(1, |&(_, width)| 1 << width)
    }

    /// The allocation whose field is all ones.
    pub fn all_ones(&self) -> Allocation {
        self.code.decode(self.prbs, self.ones(), false).unwrap_or(Allocation::Coded(self.ones()))
    }

    fn ones(&self) -> u32 {
        u32::MAX >> (32 - self.code.width(self.prbs))
    }

    /// The bit that tells formats of one size apart.
    fn flag(&self) -> Option<u32> {
        let alone = matches!(self.format, Format::F1 | Format::F1C | Format::F3 | Format::F3A);
        (!alone).then_some((!self.format.is_grant()).into())
    }

    fn flags(&self) -> impl Iterator<Item = u32> {
        self.sdci_flag.map(u32::from).into_iter().chain(self.flag())
    }

    /// `None` if the format cannot signal `allocation`. Fields that it lacks are left out.
    pub fn pack(&self, allocation: Allocation, mut fields: Fields) -> Option<Dci> {
        if let Allocation::Blocks { gap: gap @ 1.., .. } = allocation
            && self.code == (AllocationCode::Flexible { broadcast: true })
        {
            fields = fields.with(Field::Ndi, gap - 1);
        }
        let flags = self.flags().map(|flag| (flag, 1));
        let coded = (self.code.encode(self.prbs, allocation)?, self.code.width(self.prbs));
        let numbers =
            self.fields.iter().map(|&(field, width)| (fields.0[field as usize].into(), width));
        let (mut word, mut unused) = (0, self.length);
        for (value, width) in flags.chain([coded]).chain(numbers) {
            unused -= width;
            word |= u64::from(value & ((1 << width) - 1)) << unused;
        }
        self.unpack(word).filter(|dci| dci.allocation == allocation)
    }

    /// `None` if `word` is of another format, or is one that no base station sends.
    pub fn unpack(&self, word: u64) -> Option<Dci> {
        let mut unread = self.length;
        let mut take = |width: usize| {
            unread -= width;
            (word >> unread) as u32 & ((1 << width) - 1)
        };
        if self.flags().any(|flag| take(1) != flag) {
            return None;
        }
        let coded = take(self.code.width(self.prbs));
        let (mut fields, mut present) = (Fields::default(), 0);
        for &(field, width) in &self.fields {
            fields = fields.with(field, take(width) as usize);
            present |= 1 << field as u32;
        }
        let allocation = if fields.0[Field::MultiCluster as usize] == 1 {
            Allocation::Coded(coded)
        } else {
            let is_short = matches!(
                self.code,
                AllocationCode::ShortBlocks { .. }
                    | AllocationCode::ShortGrant { .. }
                    | AllocationCode::Either(_)
            );
            let may_release = is_short && coded == self.ones() && fields.get(Field::Mcs) == 31;
            let blocks = self.code.decode(self.prbs, coded, fields.get(Field::Ndi) == 1);
            blocks.or(may_release.then_some(Allocation::Coded(coded)))?
        };
        let padding = word & ((1 << unread) - 1);
        let Self { format, code, prbs: carrier_prbs, length, .. } = *self;
        let dci = Dci { format, allocation, code, carrier_prbs, fields, present, word, length };
        (padding == 0).then_some(dci)
    }
}
