//! The uplink's precoders (TS 36.211 §5.3.3A.2).
//!
//! No port sends more than one layer, so a matrix is written as what each port sends of the layers
//! `a` to `d`. The lists are in the order of TS 36.212 Tables 5.3.3.1.16-1 and -2.

use stti_dsp::Complex32;

/// Table 5.3.3A.2-1.
const TWO_PORTS: [&str; 7] = ["a a", "a -a", "a ja", "a -ja", "a 0", "0 a", "a b"];

#[rustfmt::skip]
const FOUR_PORTS: [&str; 53] = [
    // Table 5.3.3A.2-2.
    "a a a -a",    "a a ja ja",    "a a -a a",    "a a -ja -ja",
    "a ja a ja",   "a ja ja a",    "a ja -a -ja", "a ja -ja -a",
    "a -a a a",    "a -a ja -ja",  "a -a -a -a",  "a -a -ja ja",
    "a -ja a -ja", "a -ja ja -a",  "a -ja -a ja", "a -ja -ja a",
    "a 0 a 0",     "a 0 -a 0",     "a 0 ja 0",    "a 0 -ja 0",
    "0 a 0 a",     "0 a 0 -a",     "0 a 0 ja",    "0 a 0 -ja",
    // Table 5.3.3A.2-3.
    "a a b -jb",   "a a b jb",     "a -ja b b",   "a -ja b -b",
    "a -a b -jb",  "a -a b jb",    "a ja b b",    "a ja b -b",
    "a b a b",     "a b a -b",     "a b -a b",    "a b -a -b",
    "a b b a",     "a b -b a",     "a b b -a",    "a b -b -a",
    // Table 5.3.3A.2-4.
    "a a b c",     "a -a b c",     "a b a c",     "a b -a c",
    "a b c a",     "a b c -a",     "b a a c",     "b a -a c",
    "b a c a",     "b a c -a",     "b c a a",     "b c a -a",
    // Table 5.3.3A.2-5.
    "a b c d",
];

/// One matrix W.
#[derive(Clone, Copy, Debug)]
pub(super) struct Precoder([Option<(usize, Complex32)>; 4]);

/// The highest value of the grant's precoding field that is not reserved.
pub(crate) fn last_precoding(ports: usize) -> usize {
    codebook(ports).len() - 1
}

/// The layers that a grant's precoding `field` names; one if it is reserved.
pub(crate) fn layer_count(ports: usize, field: usize) -> usize {
    Precoder::new(ports, field).map_or(1, |precoder| precoder.layers())
}

fn codebook(ports: usize) -> &'static [&'static str] {
    match ports {
        1 => &["a"],
        2 => &TWO_PORTS,
        _ => &FOUR_PORTS,
    }
}

impl Precoder {
    /// `None` if the grant's `field` is reserved.
    pub fn new(ports: usize, field: usize) -> Option<Self> {
        let mut terms = [None; 4];
        let first = Complex32::from((ports as f32).sqrt().recip());
        let (mut port, mut weight) = (0, first);
        for letter in codebook(ports).get(field)?.bytes() {
            match letter {
                b' ' => (port, weight) = (port + 1, first),
                b'-' => weight = -weight,
                b'j' => weight *= Complex32::I,
                b'0' => {}
                layer => terms[port] = Some((usize::from(layer - b'a'), weight)),
            }
        }
        Some(Self(terms))
    }

    pub fn layers(&self) -> usize {
        self.0.iter().flatten().map(|(layer, _)| layer + 1).max().unwrap_or(1)
    }

    /// The ports that send `layer`, with their weights.
    pub fn ports(&self, layer: usize) -> impl Iterator<Item = (usize, Complex32)> {
        let terms = self.0.iter().enumerate().filter_map(|(port, term)| Some((port, (*term)?)));
        terms.filter(move |(_, term)| term.0 == layer).map(|(port, term)| (port, term.1))
    }
}
