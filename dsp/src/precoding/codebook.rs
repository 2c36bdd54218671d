//! The precoding matrices (TS 36.211 §6.3.4.2).

use std::array;
use std::f32::consts::{FRAC_1_SQRT_2, TAU};

use crate::Complex32;

/// Weights by port and then by layer. Those beyond the ports and layers in use are zero.
pub type Matrix = [[Complex32; 4]; 4];

/// Elements 1 to 3 of u_n in Table 6.3.4.2.3-2, as eighths of a turn. Element 0 is 1.
#[rustfmt::skip]
const GENERATORS: [[usize; 3]; 16] = [
    [4, 4, 4], [6, 0, 2], [0, 4, 0], [2, 0, 6], [5, 6, 7], [7, 2, 5], [1, 6, 3], [3, 2, 1],
    [4, 0, 0], [6, 4, 6], [0, 0, 4], [2, 4, 2], [4, 4, 0], [4, 0, 4], [0, 4, 4], [0, 0, 0],
];

/// The columns of W_n that 2, 3 and 4 layers take, numbered from 1 as in that table.
#[rustfmt::skip]
const COLUMNS: [[&str; 3]; 16] = [
    ["14", "124", "1234"], ["12", "123", "1234"], ["12", "123", "3214"], ["12", "123", "3214"],
    ["14", "124", "1234"], ["14", "124", "1234"], ["13", "134", "1324"], ["13", "134", "1324"],
    ["12", "124", "1234"], ["14", "134", "1234"], ["13", "123", "1324"], ["13", "134", "1324"],
    ["12", "123", "1234"], ["13", "123", "1324"], ["13", "123", "3214"], ["12", "123", "1234"],
];

fn eighths(count: usize) -> Complex32 {
    const COSINE: [f32; 8] =
        [1.0, FRAC_1_SQRT_2, 0.0, -FRAC_1_SQRT_2, -1.0, -FRAC_1_SQRT_2, 0.0, FRAC_1_SQRT_2];
    Complex32::new(COSINE[count % 8], COSINE[(count + 6) % 8])
}

fn matrix(ports: usize, layers: usize, weight: impl Fn(usize, usize) -> Complex32) -> Matrix {
    array::from_fn(|port| {
        let used = |layer| port < ports && layer < layers;
        array::from_fn(|layer| if used(layer) { weight(port, layer) } else { Complex32::ZERO })
    })
}

/// Entry `index` of the codebook for 2 or 4 `ports` (§6.3.4.2.3), if there is one. Its ports
/// together send the energy of one symbol.
pub fn codebook(ports: usize, layers: usize, index: usize) -> Option<Matrix> {
    let scale = (layers as f32).sqrt().recip();
    match (ports, layers, index) {
        (2, 1, ..4) => {
            let phases = [0, [0, 4, 2, 6][index]];
            Some(matrix(2, 1, |port, _| eighths(phases[port]) * FRAC_1_SQRT_2))
        }
        (2, 2, 0) => Some(matrix(2, 2, |port, layer| (scale * f32::from(port == layer)).into())),
        (2, 2, 1 | 2) => {
            Some(matrix(2, 2, |port, layer| eighths(port * (2 * (index - 1) + 4 * layer)) * 0.5))
        }
        (4, 1..=4, ..16) => {
            let [a, b, c] = GENERATORS[index];
            let u = [0, a, b, c].map(eighths);
            let columns = if layers == 1 { "1" } else { COLUMNS[index][layers - 2] }.as_bytes();
            // W_n = I − 2 u uᴴ / uᴴu.
            Some(matrix(4, layers, |port, layer| {
                let column = usize::from(columns[layer] - b'1');
                (f32::from(port == column) - 0.5 * u[port] * u[column].conj()) * scale
            }))
        }
        _ => None,
    }
}

/// W(i) D(i) U of large-delay cyclic delay diversity (§6.3.4.2.2). It repeats after 4 · `layers`.
pub(super) fn cyclic_delay(ports: usize, layers: usize, i: usize) -> Option<Matrix> {
    let index = if ports == 2 { 0 } else { 12 + i / layers % 4 };
    let w = codebook(ports, layers, index).filter(|_| layers > 1)?;
    // Row r of D(i) U has e^(−j2π r (i + layer) / υ) / √υ.
    let scale = (layers as f32).sqrt().recip();
    let roots: [_; 4] = array::from_fn(|n| Complex32::cis(-TAU * n as f32 / layers as f32) * scale);
    Some(matrix(ports, layers, |port, layer| {
        (0..layers).map(|row| w[port][row] * roots[row * (i + layer) % layers]).sum()
    }))
}
