//! Assignments that cannot be followed.

/// Why an assignment cannot be followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Impossible {
    /// The TTI is taken by the PDCCH, or lies outside DwPTS.
    #[error("this TTI carries no PDSCH (TS 36.211 §4.2, Table 6.4.2-1)")]
    NoData,
    /// Control and broadcast channels take all of the allocation.
    #[error("the allocation has no free resource element")]
    NoElements,
    /// The MCS of a retransmission, without the first transmission.
    #[error(
        "this MCS takes its block size from an earlier DCI of the HARQ process, and there is none"
    )]
    UnknownSize,
    /// The tables of TS 36.213 §7.1.7.2 have no size for the MCS and the allocation.
    #[error("TS 36.213 §7.1.7.2 has no block size for this MCS and allocation")]
    NoSize,
    /// The precoding field has a value without a meaning.
    #[error("this value of precoding is reserved (TS 36.212 §5.3.3.1.19, §5.3.3.1.20)")]
    Reserved,
    /// The precoding field refers to a PMI that the UE has not reported.
    #[error("this value of precoding means the PMI last reported, and there is no report")]
    NoReport,
    /// The DMRS ports exceed the UE's maxLayersMIMO-STTI.
    #[error("antenna_ports asks for more layers than the UE's max_layers")]
    TooManyLayers,
    /// A PDSCH on the CRS ports, in an MBSFN subframe or assigned by a DMRS-based SPDCCH.
    #[error(
        "MBSFN subframes and DMRS-based SPDCCH sets take only a PDSCH with DMRS (TS 36.211 §6.4, \
         TS 36.213 §9.1.6)"
    )]
    NeedsDmrs,
    /// The DMRS would lose elements, which the specification does not provide for.
    #[error(
        "CSI-RS or a rate-matched SPDCCH set takes part of the DMRS, or one PRB of a bundle; \
         TS 36.211 §6.10.3 leaves that undefined"
    )]
    DmrsCut,
    /// The DMRS is said to be absent, and the subslot before has none to lend.
    #[error(
        "dmrs_absent needs the UE's PDSCH of the subslot before to have DMRS on all these ports and \
         PRBs (TS 36.213 §7.1)"
    )]
    NothingToShare,
    /// DMRS for more than two layers, in two subslots running.
    #[error("DMRS for 3 or 4 layers cannot come in two subslots running (TS 36.213 §7.1)")]
    DmrsTooSoon,
    /// A repeated PDSCH with a setting that only a single one may have.
    #[error(
        "a repeated PDSCH has at most 2 layers and its own DMRS, and keeps to the mcs_restriction and \
         processes of ue.repetitions (TS 36.213 §7.1)"
    )]
    NotRepeatable,
    /// An assignment for the SPS C-RNTI on ports that only the C-RNTI may have.
    #[error(
        "the SPS C-RNTI has one layer, and in mode 8 one antenna port (TS 36.213 Table 7.1-6C)"
    )]
    NotPersistent,
}
