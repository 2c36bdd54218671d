//! The PDU of the shared channels: one SDU at most, a timing advance command, and padding (§6.1.2).

use std::ops::Range;

/// LCIDs (Tables 6.2.1-1 and -2). User data travels on the first data bearer.
const DATA: u8 = 3;
const TIMING_ADVANCE: u8 = 0b11101;
const PADDING: u8 = 0b11111;
/// The E bit: another subheader follows.
const MORE: u8 = 0x20;

/// What a PDU holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pdu {
    /// T_A of a Timing Advance Command MAC control element (§6.1.3.5). Downlink only.
    pub timing_advance: Option<u8>,
    /// The bytes of the SDU. It is empty where there is none.
    pub data: Range<usize>,
}

impl Pdu {
    /// Writes all of `block` but the SDU, which gets as much of `backlog` as fits. A block has at least
    /// two bytes and fewer than 2¹⁵.
    pub fn write(block: &mut [u8], timing_advance: Option<u8>, backlog: usize) -> Self {
        let room = block.len() - timing_advance.map_or(0, |_| 2);
        let length = backlog.min(room.saturating_sub(1));
        let spare = room - length - usize::from(length > 0);
        // One or two bytes of padding are subheaders in front. More come last, and the SDU's subheader
        // then needs its length.
        let [high, low] = (length as u16 | 0x8000).to_be_bytes();
        let (short, long) = ([DATA, low], [DATA, high, low]);
        let mut header = arrayvec::ArrayVec::<&[u8], 4>::new();
        header.extend(std::iter::repeat_n(&[PADDING][..], if spare <= 2 { spare } else { 0 }));
        header.extend(timing_advance.map(|_| &[TIMING_ADVANCE][..]));
        header.extend((length > 0).then_some(match length {
            _ if spare <= 2 => &[DATA][..],
            ..128 => &short,
            _ => &long,
        }));
        header.extend((spare > 2).then_some(&[PADDING][..]));

        let mut end = 0;
        for (index, subheader) in header.iter().enumerate() {
            block[end..][..subheader.len()].copy_from_slice(subheader);
            block[end] |= if index + 1 < header.len() { MORE } else { 0 };
            end += subheader.len();
        }
        if let Some(command) = timing_advance {
            block[end] = command;
            end += 1;
        }
        block[end + length..].fill(0);
        Self { timing_advance, data: end..end + length }
    }

    /// `None` if `block` has what we never send, or ends too soon; §5.11 has it discarded.
    pub fn read(block: &[u8]) -> Option<Self> {
        let (mut bytes, mut has_command, mut length) = (block.iter().copied(), false, Some(0));
        loop {
            let subheader = bytes.next()?;
            match (subheader & !MORE, subheader & MORE != 0) {
                (PADDING, _) => {}
                (TIMING_ADVANCE, _) => has_command = true,
                (DATA, _) if length != Some(0) => return None,
                (DATA, false) => length = None,
                (DATA, true) => {
                    length = Some(match usize::from(bytes.next()?) {
                        short @ ..128 => short,
                        high => (high - 128) << 8 | usize::from(bytes.next()?),
                    });
                }
                _ => return None,
            }
            if subheader & MORE == 0 {
                break;
            }
        }
        // The top bits name the timing advance group, and ours is 0.
        let timing_advance =
            if has_command { Some(bytes.next()?).filter(|&byte| byte < 64) } else { None };
        let start = block.len() - bytes.len();
        let end = length.map_or(block.len(), |length| start + length);
        (end <= block.len()).then_some(Self { timing_advance, data: start..end })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_those_of_the_clause() {
        let written = |length, command, backlog| {
            let mut block = vec![0xee; length];
            Pdu::write(&mut block, command, backlog);
            hex::encode(&block[..length.min(8)])
        };
        assert_eq!(written(4, None, 100), "03eeeeee");
        assert_eq!(written(5, Some(33), 100), "3d0321eeee");
        assert_eq!(written(5, None, 2), "3f3f03eeee");
        assert_eq!(written(7, None, 2), "23021feeee0000");
        assert_eq!(written(400, Some(31), 300), "3d23812c1f1feeee");
        assert_eq!(written(4, None, 0), "1f000000");
    }

    #[test]
    fn every_size_reads_back_and_no_bytes_panic() {
        for (length, backlog) in
            (2..140).flat_map(|length| (0..142).map(move |backlog| (length, backlog)))
        {
            for command in [None, Some(40)] {
                let mut block = vec![backlog as u8; length];
                Pdu::read(&block);
                let written = Pdu::write(&mut block, command, backlog);
                let room = length - command.map_or(0, |_| 2);
                assert_eq!(written.data.len(), backlog.min(room.saturating_sub(1)));
                assert_eq!(Pdu::read(&block), Some(written));
            }
        }
    }
}
