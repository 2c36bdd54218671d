//! Grants that cannot be followed.

/// Why a PUSCH cannot be sent or received. A falsely decoded DCI can cause any of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("a field is wider than in the DCI")]
    Field,
    #[error("the PRBs are not an allocation of TS 36.213 §8.1.1 and TS 36.211 §5.3.3")]
    Allocation,
    #[error("the subslot has no such DMRS pattern (TS 36.211 Table 5.3.4-1)")]
    DmrsPattern,
    #[error("needs an earlier grant in the slot with a DMRS, the same PRBs and cyclic_shift")]
    NoDmrs,
    #[error(
        "the subslot before put its DMRS here; allowed: PUSCH with dmrs_pattern = 0 and the same \
         PRBs and cyclic_shift (TS 36.213 §8.0)"
    )]
    DmrsPromised,
    #[error("MCS 29 to 31 need the block's first transmission")]
    NoInitial,
    #[error("the payload is not one transport block")]
    Payload,
    #[error("more than two HARQ-ACK bits are not implemented")]
    HarqAckBits,
    #[error("several antenna ports are not implemented")]
    Ports,
    #[error("CSI reports are not implemented")]
    Csi,
    #[error("IFDMA is not configured")]
    Ifdma,
    #[error("the channel is not implemented for this TTI length")]
    TtiLength,
}
