//! What the base station believes that a UE has yet to send (TS 36.321 §5.4.4, §5.4.5).

/// A scheduling request does not say how much there is. We grant this many bytes for one.
const REQUESTED_BYTES: usize = 200;

/// Bytes are counted along all the new blocks that have been granted. A report then holds whenever
/// its block arrives, however many grants have followed it.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::station) struct Backlog {
    granted: usize,
    wanted: usize,
    /// The end of the block with the latest report.
    reported_at: usize,
}

impl Backlog {
    pub fn bytes(&self) -> usize {
        if self.wanted == usize::MAX {
            self.wanted
        } else {
            self.wanted.saturating_sub(self.granted)
        }
    }

    /// The first `covered` bytes will be sent without a grant.
    pub fn request(&mut self, covered: usize) {
        self.wanted = self.wanted.max(self.granted + covered + REQUESTED_BYTES);
    }

    /// Counts a new block with room for `bytes`, and returns where it ends.
    pub fn grant(&mut self, bytes: usize) -> usize {
        self.granted += bytes;
        self.granted
    }

    /// Takes a buffer status report from the block that ends at `end`.
    pub fn report(&mut self, end: usize, bytes: usize) {
        if end >= self.reported_at {
            (self.reported_at, self.wanted) = (end, end.saturating_add(bytes));
        }
    }
}
