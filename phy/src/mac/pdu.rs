//! The PDU of the shared channels: control elements, one SDU at most, and padding (§6.1.2).

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Headroom, buffer_status};
use crate::station::Direction;

/// The E bit: another subheader follows.
const MORE: u8 = 0x20;
/// The LCID of padding, and the most bytes of it that go in front.
const PADDING: u8 = 0b11111;
const MOST_IN_FRONT: usize = 2;

/// The control elements of a PDU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Elements {
    /// T_A of a timing advance command (§6.1.3.5). The others are the uplink's.
    pub timing_advance: Option<u8>,
    /// The most bytes that the UE has left after this PDU (§6.1.3.1). Any value asks
    /// [`Pdu::write`] for a report.
    pub buffer_status: Option<usize>,
    pub headroom: Option<Headroom>,
    /// Of an SPS activation or release (§6.1.3.11).
    pub confirmation: bool,
}

/// What a PDU holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pdu {
    pub elements: Elements,
    /// The bytes of the SDU. It is empty where there is none.
    pub data: Range<usize>,
}

/// What a subheader announces, in the order in which we send it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    TimingAdvance,
    Confirmation,
    ShortStatus,
    LongStatus,
    Headroom,
    ExtendedHeadroom,
    Data,
}

impl Kind {
    fn all(direction: Direction) -> &'static [Self] {
        match direction {
            Direction::Downlink => &[Self::TimingAdvance, Self::Data],
            Direction::Uplink => &[
                Self::Confirmation,
                Self::ShortStatus,
                Self::LongStatus,
                Self::Headroom,
                Self::ExtendedHeadroom,
                Self::Data,
            ],
        }
    }

    /// Tables 6.2.1-1 and -2. User data travels on the first data bearer.
    fn lcid(self) -> u8 {
        match self {
            Self::TimingAdvance | Self::ShortStatus => 0b11101,
            Self::Confirmation => 0b10101,
            Self::LongStatus => 0b11110,
            Self::Headroom => 0b11010,
            Self::ExtendedHeadroom => 0b11001,
            Self::Data => 3,
        }
    }

    /// `None` where the subheader gives it, unless that is the last one.
    fn length(self) -> Option<usize> {
        match self {
            Self::Confirmation => Some(0),
            Self::TimingAdvance | Self::ShortStatus | Self::Headroom => Some(1),
            Self::LongStatus => Some(3),
            Self::ExtendedHeadroom | Self::Data => None,
        }
    }
}

/// The parts of a PDU with their lengths, in order.
#[derive(Clone, Default)]
struct Parts(ArrayVec<(Kind, usize), 4>);

impl Parts {
    /// The bytes that they take without padding.
    fn size(&self) -> usize {
        let count = self.0.len();
        let size = |(index, &(kind, length)): (usize, &(Kind, usize))| {
            subheader(kind, length, index + 1 < count).len() + length
        };
        self.0.iter().enumerate().map(size).sum()
    }

    fn with(&self, kind: Kind, length: usize) -> Self {
        let mut parts = self.clone();
        parts.0.insert(self.0.partition_point(|part| part.0 < kind), (kind, length));
        parts
    }

    /// Adds a part if it fits in `room`, and says whether it did.
    fn admit(&mut self, kind: Kind, length: usize, room: usize) -> bool {
        let parts = self.with(kind, length);
        (parts.size() <= room).then(|| *self = parts).is_some()
    }

    /// The longest SDU that would fit in `room`.
    fn data_room(&self, room: usize) -> usize {
        room.saturating_sub(self.with(Kind::Data, 0).size())
    }

    /// Writes the header, and returns its length. One or two bytes of padding are subheaders in
    /// front; more come last.
    fn write_header(&self, block: &mut [u8]) -> usize {
        let spare = block.len() - self.size();
        let pads_last = spare > MOST_IN_FRONT;
        let mut header = ArrayVec::<u8, 12>::new();
        header.extend(std::iter::repeat_n(PADDING | MORE, if pads_last { 0 } else { spare }));
        for (index, &(kind, length)) in self.0.iter().enumerate() {
            header.extend(subheader(kind, length, pads_last || index + 1 < self.0.len()));
        }
        header.extend(pads_last.then_some(PADDING));
        // The last subheader is a single byte, whatever it announces.
        header.last_mut().into_iter().for_each(|last| *last &= !MORE);
        block[..header.len()].copy_from_slice(&header);
        header.len()
    }
}

/// §6.2.1.
fn subheader(kind: Kind, length: usize, is_followed: bool) -> ArrayVec<u8, 3> {
    let mut bytes = ArrayVec::new();
    bytes.push(kind.lcid() | if is_followed { MORE } else { 0 });
    if is_followed && kind.length().is_none() {
        match length {
            ..128 => bytes.push(length as u8),
            _ => bytes.extend((length as u16 | 0x8000).to_be_bytes()),
        }
    }
    bytes
}

impl Pdu {
    /// Writes all of `block` but the SDU. What is `wanted` goes in by the priorities of §5.4.3.1, and
    /// then as much of `backlog` as fits. A block has fewer than 2¹⁵ bytes.
    ///
    /// By §5.4.5, a buffer status report is left out if that makes room for the whole backlog, and
    /// takes the place of padding even if it is not wanted.
    pub fn write(
        block: &mut [u8],
        direction: Direction,
        wanted: &Elements,
        backlog: usize,
    ) -> Self {
        let (room, mut parts, mut elements) = (block.len(), Parts::default(), Elements::default());
        let headroom = wanted.headroom.map(|report| report.write()).unwrap_or_default();
        match direction {
            Direction::Downlink => {
                elements.timing_advance =
                    wanted.timing_advance.filter(|_| parts.admit(Kind::TimingAdvance, 1, room));
            }
            Direction::Uplink => {
                elements.confirmation =
                    wanted.confirmation && parts.admit(Kind::Confirmation, 0, room);
                let reports = wanted.buffer_status.is_some() && parts.size() + 2 <= room;
                let rest = room - if reports { 2 } else { 0 };
                elements.headroom = wanted.headroom.filter(|report| {
                    let kind =
                        if report.extended { Kind::ExtendedHeadroom } else { Kind::Headroom };
                    parts.admit(kind, headroom.len(), rest)
                });
                let displaces = parts.data_room(rest) < backlog && backlog <= parts.data_room(room);
                if reports && !displaces {
                    parts = parts.with(Kind::ShortStatus, 1);
                }
            }
        }
        let length = backlog.min(parts.data_room(room));
        if length > 0 {
            parts = parts.with(Kind::Data, length);
        }
        if direction == Direction::Uplink && parts.0.iter().all(|part| part.0 != Kind::ShortStatus)
        {
            let _ =
                parts.admit(Kind::LongStatus, 3, room) || parts.admit(Kind::ShortStatus, 1, room);
        }

        // The bearer is in logical channel group 0.
        let level = buffer_status::level(backlog - length);
        let mut end = parts.write_header(block);
        for &(kind, _) in &parts.0 {
            let element: &[u8] = match kind {
                Kind::TimingAdvance => elements.timing_advance.as_slice(),
                Kind::ShortStatus => &[level],
                Kind::LongStatus => &[level << 2, 0, 0],
                Kind::Headroom | Kind::ExtendedHeadroom => &headroom,
                Kind::Confirmation | Kind::Data => &[],
            };
            block[end..][..element.len()].copy_from_slice(element);
            end += element.len();
            if matches!(kind, Kind::ShortStatus | Kind::LongStatus) {
                elements.buffer_status = Some(buffer_status::bound(level));
            }
        }
        block[end + length..].fill(0);
        Self { elements, data: end..end + length }
    }

    /// `None` if `block` has what we never send, or ends too soon; §5.11 has it discarded.
    pub fn read(block: &[u8], direction: Direction) -> Option<Self> {
        let (parts, mut start) = read_header(block, direction)?;
        let (mut elements, mut data) = (Elements::default(), None);
        for (kind, length) in parts.0 {
            let element = block.get(start..start + length).filter(|_| data.is_none())?;
            match kind {
                // The top bits name the timing advance group, and ours is 0.
                Kind::TimingAdvance => {
                    elements.timing_advance = Some(element[0]).filter(|&byte| byte < 64);
                }
                Kind::Confirmation => elements.confirmation = true,
                Kind::ShortStatus => {
                    elements.buffer_status = Some(buffer_status::bound(element[0]));
                }
                Kind::LongStatus => {
                    elements.buffer_status = Some(buffer_status::long_bound(element));
                }
                Kind::Headroom => elements.headroom = Some(Headroom::read_plain(element[0])),
                Kind::ExtendedHeadroom => {
                    elements.headroom = Some(Headroom::read_extended(element)?);
                }
                Kind::Data => data = Some(start..start + length),
            }
            start += length;
        }
        Some(Self { elements, data: data.unwrap_or(start..start) })
    }
}

/// The parts that the header announces, and where the first one starts.
fn read_header(block: &[u8], direction: Direction) -> Option<(Parts, usize)> {
    let (mut bytes, mut parts) = (block.iter().map(|&byte| usize::from(byte)), Parts::default());
    loop {
        let subheader = bytes.next()? as u8;
        let (lcid, is_followed) = (subheader & !MORE, subheader & MORE != 0);
        if lcid != PADDING {
            let kind = *Kind::all(direction).iter().find(|kind| kind.lcid() == lcid)?;
            let length = match kind.length() {
                Some(fixed) => fixed,
                None if is_followed => match bytes.next()? {
                    short @ ..128 => short,
                    high => (high - 128) << 8 | bytes.next()?,
                },
                None => bytes.len().checked_sub(parts.0.iter().map(|part| part.1).sum())?,
            };
            parts.0.try_push((kind, length)).ok()?;
        }
        if !is_followed {
            return Some((parts, block.len() - bytes.len()));
        }
    }
}
