//! Control information that has no resource.

/// Why a PUCCH or SPUCCH cannot be sent or received.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("needs 2 SPUCCH resources for one bit and 4 for two, in the set and for any SR")]
    Resources,
    #[error("an SPUCCH needs HARQ-ACK bits or sr_opportunity = true")]
    Empty,
    #[error("needs channel = \"spucch\" and sr_opportunity = true")]
    NoSrOpportunity,
    #[error("more than two HARQ-ACK bits are not implemented")]
    HarqAckBits,
}
