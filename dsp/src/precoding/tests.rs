use super::*;
use crate::Planes;
use crate::lanes::testing::{assert_close, samples};

fn all() -> impl Iterator<Item = Precoding> {
    [(2, 1), (2, 2), (4, 1), (4, 2), (4, 3), (4, 4)].into_iter().flat_map(|(ports, layers)| {
        let constant = Precoding::constant(ports, layers, &codebook(ports, layers, 2).unwrap());
        Precoding::cyclic_delay(ports, layers).into_iter().chain([constant])
    })
}

#[test]
fn the_codebook_has_orthogonal_columns_of_unit_energy_in_all() {
    let mut entries = 0;
    for (ports, layers, index) in (0..5 * 5 * 17).map(|n| (n % 5, n / 5 % 5, n / 25)) {
        let Some(matrix) = codebook(ports, layers, index) else { continue };
        entries += 1;
        for (one, other) in (0..layers * layers).map(|n| (n / layers, n % layers)) {
            let product: Complex32 = matrix.iter().map(|row| row[one] * row[other].conj()).sum();
            assert!((product - f32::from(one == other) / layers as f32).norm() < 1e-6);
        }
    }
    assert_eq!(entries, 4 + 3 + 4 * 16);
}

#[test]
fn two_port_cyclic_delay_swaps_its_layers_from_element_to_element() {
    let symbols = [1.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 1.0].map(Complex32::from);
    let mut ports = Planes::new(2, 4);
    let precoding = Precoding::cyclic_delay(2, 2).unwrap();
    precoding.apply(SimdLevel::SCALAR, &symbols, &mut ports.views_mut(0..4));
    assert_close(ports.plane(0), &[0.5; 4].map(Complex32::from), 1e-6);
    assert_close(ports.plane(1), &[0.5, -0.5, -0.5, 0.5].map(Complex32::from), 1e-6);
}

/// Precoding the symbols and precoding the channel must give the same received signal.
#[test]
fn every_level_agrees_with_the_twin_at_both_ends() {
    for (precoding, length) in all().flat_map(|one| [1, 7, 8, 101].map(|n| (one.clone(), n))) {
        let (ports, layers, first) = (precoding.ports, precoding.layers, length / 3);
        let symbols = samples(1, layers * length);
        let channel: Vec<_> = (0..ports as u64).map(|port| samples(2 + port, length)).collect();
        let mut twin = Planes::new(ports, length);
        precoding.apply(SimdLevel::SCALAR, &symbols, &mut twin.views_mut(0..length));
        let received: Vec<Complex32> = (first..length)
            .map(|i| (0..ports).map(|port| channel[port][i] * twin.plane(port)[i]).sum())
            .collect();

        for level in SimdLevel::available() {
            let [mut sent, mut apart] = [(); 2].map(|()| Planes::new(ports, length));
            let [mut split, mut effective] = [(); 2].map(|()| Planes::new(layers, length));
            precoding.apply(level, &symbols, &mut sent.views_mut(0..length));
            split_layers(level, &symbols, &mut split.views_mut(0..length));
            precoding.apply_to_layers(
                level,
                &split.views(0..length),
                &mut apart.views_mut(0..length),
            );
            for port in 0..ports {
                assert_close(sent.plane(port), twin.plane(port), 1e-5);
                assert_close(apart.plane(port), twin.plane(port), 1e-5);
            }
            let tails: Vec<_> = channel.iter().map(|plane| &plane[first..]).collect();
            precoding.effective_channel(
                level,
                first,
                &tails,
                &mut effective.views_mut(first..length),
            );
            let heard = |i| (0..layers).map(|l| effective.plane(l)[i] * split.plane(l)[i]).sum();
            assert_close(&(first..length).map(heard).collect::<Vec<_>>(), &received, 1e-5);
        }
    }
}
