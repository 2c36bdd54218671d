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
    #[error(
        "needs an earlier grant in the slot with a DMRS, the same PRBs, cyclic shift and precoder"
    )]
    NoDmrs,
    #[error(
        "the subslot before put its DMRS here; allowed: PUSCH with dmrs_pattern = 0 and the same \
         PRBs, cyclic shift and precoder (TS 36.213 §8.0)"
    )]
    DmrsPromised,
    #[error("MCS 29 to 31 need the block's first transmission")]
    NoInitial,
    #[error("the payload is not one transport block")]
    Payload,
    #[error("the control information has other sizes than its occasion")]
    ControlBits,
    #[error("the precoding field is reserved (TS 36.212 §5.3.3.1.16)")]
    Precoding,
    #[error("the tables have no block size for this MCS, PRBs and layers (TS 36.213 §7.1.7.2)")]
    BlockSize,
    #[error("needs csi_request = 1; allowed: 0")]
    CsiUnrequested,
    #[error("MCS 29 with a CSI request has no data, and needs a report; allowed: 1 or more")]
    NoReport,
    #[error("a CSI report without data needs a precoder of one layer (TS 36.213 §8.6.1)")]
    CsiLayers,
    #[error("IFDMA is not configured")]
    Ifdma,
    #[error("the UE is configured for another TTI length")]
    TtiLength,
    #[error("the TTI belongs to the downlink (TS 36.211 §4.2)")]
    Downlink,
    #[error("PUSCH in UpPTS needs special_subframe = 10 and spusch.uppts_symbols (TS 36.211 §4.2)")]
    Uppts,
    #[error("PUSCH in UpPTS has no control information (TS 36.213 §7.2.1); allowed: 0")]
    ControlInUppts,
}
