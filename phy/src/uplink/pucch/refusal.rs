//! Control information that has no resource.

/// Why a PUCCH or SPUCCH cannot be sent or received.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("needs 2 SPUCCH resources for one bit and 4 for two, in the set and for any SR")]
    Resources,
    #[error("needs {0}")]
    Missing(&'static str),
    #[error("needs `port1` to repeat the format's key, as the format has two ports")]
    SecondPort,
    #[error("an SPUCCH needs HARQ-ACK bits or sr_opportunity = true; a PUCCH may have cqi_bits")]
    Empty,
    #[error("needs channel = \"spucch\" or \"pucch\" and sr_opportunity = true")]
    NoSrOpportunity,
    #[error("the format and its resource have room for {0} bits, with any SR and CQI")]
    Capacity(usize),
    #[error("21 or 22 bits need more than one PRB in a subslot (TS 36.213 §10.1.2.2.3)")]
    Punctured,
    #[error("the resource lies outside the carrier")]
    OutsideCarrier,
}
