//! The random access response (§6.1.5, §6.2.2, §6.2.3), with its grant (TS 36.213 §6.2).

/// The answer to one preamble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Response {
    /// RAPID.
    pub preamble: usize,
    /// N_TA over 16.
    pub timing_advance: usize,
    /// The resource indication value of a PUSCH without hopping, in 10 bits.
    pub allocation: usize,
    pub mcs: usize,
    /// The row of Table 6.2-1.
    pub tpc: usize,
    /// The temporary C-RNTI, which a UE with a preamble of its own ignores.
    pub rnti: u16,
}

const MORE: u8 = 0x80;
const HAS_PREAMBLE: u8 = 0x40;

impl Response {
    pub const BYTES: usize = 7;
    /// The TPC command for 0 dB.
    pub const NO_CHANGE: usize = 3;

    /// A PDU with this response alone, without uplink delay or CSI request.
    pub fn write(&self) -> [u8; Self::BYTES] {
        let subheader = u64::from(HAS_PREAMBLE) | self.preamble as u64;
        let grant = (self.allocation as u64) << 9 | (self.mcs as u64) << 5 | (self.tpc as u64) << 2;
        let word = subheader << 48
            | (self.timing_advance as u64) << 36
            | grant << 16
            | u64::from(self.rnti);
        std::array::from_fn(|index| word.to_be_bytes()[index + 1])
    }

    /// The response to `preamble` in a PDU that may have several. `None` also if it asks for hopping,
    /// uplink delay or CSI.
    pub fn find(pdu: &[u8], preamble: usize) -> Option<Self> {
        let (header, body) =
            pdu.split_at(pdu.iter().position(|subheader| subheader & MORE == 0)? + 1);
        let mut answered = header.iter().filter(|&subheader| subheader & HAS_PREAMBLE != 0);
        let index = answered.position(|subheader| usize::from(subheader & 0x3f) == preamble)?;
        let word = body
            .chunks_exact(6)
            .nth(index)?
            .iter()
            .fold(0, |word, &byte| word << 8 | u64::from(byte));
        let field = |shift: u32, width: u32| (word >> shift & ((1 << width) - 1)) as usize;
        let (timing_advance, allocation, mcs) = (field(36, 11), field(25, 10), field(21, 4));
        let (tpc, rnti) = (field(18, 3), word as u16);
        let response = Self { preamble, timing_advance, allocation, mcs, tpc, rnti };
        (field(35, 1) + field(16, 2) == 0).then_some(response)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_those_of_the_clause() {
        let response = Response {
            preamble: 5,
            timing_advance: 0x123,
            allocation: 0x201,
            mcs: 1,
            tpc: Response::NO_CHANGE,
            rnti: 0xabcd,
        };
        assert_eq!(hex::encode(response.write()), "451234022cabcd");
        let with_others = hex::decode("83c245000000000000").unwrap();
        let with_others = [&with_others, &response.write()[1..]].concat();
        assert_eq!(Response::find(&with_others, 5), Some(response));
        assert_eq!(Response::find(&with_others[..14], 5).or(Response::find(&with_others, 3)), None);
    }
}
