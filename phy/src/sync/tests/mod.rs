mod signal;
mod vectors;

use std::iter::zip;

use stti_dsp::Complex32;

use super::*;
use crate::Duplex;
use signal::{Recording, Run, carrier, sent_grid};

/// Samples in a subframe of 6 resource blocks.
const SUBFRAME: usize = 1920;

fn blind(recording: &Recording) -> Run {
    Run::of(recording, recording.synchroniser(None))
}

fn live(recording: &Recording, carrier: Carrier) -> Run {
    Run::of(recording, recording.synchroniser(Some(carrier)).without_neighbours())
}

/// The error of the grid against what was sent times one constant, in dB.
fn grid_error_db(recording: &Recording, carrier: &Carrier) -> f32 {
    let (mut pairs, mut sent) = (Vec::new(), Grid::new(1, 1));
    recording.play(&mut recording.synchroniser(None), &mut |event| {
        if let SyncEvent::Symbol { subframe, symbol, grid, .. } = event {
            if symbol == 0 {
                sent = sent_grid(carrier, subframe);
            }
            pairs.extend(zip(sent.row(0, symbol).to_vec(), grid.row(0, symbol).to_vec()));
        }
    });
    let energy: f32 = pairs.iter().map(|(sent, _)| sent.norm_sqr()).sum();
    let gain = pairs.iter().map(|(sent, seen)| seen * sent.conj()).sum::<Complex32>() / energy;
    let turn = gain.unscale(gain.norm());
    let error: f32 = pairs.iter().map(|(sent, seen)| (seen / turn - sent).norm_sqr()).sum();
    10.0 * (error / energy).log10()
}

#[test]
fn acquires_every_kind_of_cell_at_the_limits_of_frequency_and_clock() {
    let cases = [
        (Duplex::Fdd, CyclicPrefix::Normal, 1, 100e3, -120.0, 1e-9),
        (Duplex::Fdd, CyclicPrefix::Extended, 4, -100e3, -120.0, 1e9),
        (Duplex::Tdd, CyclicPrefix::Normal, 4, -63.7e3, 120.0, 1.0),
        (Duplex::Tdd, CyclicPrefix::Extended, 2, 3.75e3, 120.0, 1.0),
    ];
    for (id, (duplex, prefix, ports, cfo_hz, ppm, gain)) in zip([0, 211, 503, 97], cases) {
        let carrier = Carrier { duplex, prefix, ..carrier(id, 6, ports) };
        let recording = Recording::of(&carrier, 10_232..10_432).faded("awgn", 1, 0);
        let recording = recording.cut(777..usize::MAX).offset(cfo_hz, ppm).noisy(3.0, 1);
        let run = blind(&recording.map(|_, sample| sample * gain));
        assert_eq!(run.locks, [(carrier, Subframe(10_233), 0)]);
        assert_eq!(run.symbols.len(), 199 * prefix.subframe_symbols());
        let [cell] = &run.cells[..] else { panic!("{:?}", run.cells) };
        let start = (8 * SUBFRAME - 777) as f64 * (1.0 + ppm * 1e-6);
        assert!(cell.sfn == Some(0) && (cell.frame_start - start).abs() < 1.0, "{cell:?}");
        assert!(
            (cell.cfo_hz - cfo_hz).abs() < 20.0 && (cell.clock_ppm - ppm).abs() < 1.5,
            "{cell:?}"
        );
    }
}

#[test]
fn a_clean_signal_gives_a_clean_grid() {
    let tdd = Carrier { duplex: Duplex::Tdd, ..carrier(8, 6, 2) };
    for (carrier, subframes, cfo_hz, ppm, limit_db) in [
        (carrier(5, 25, 1), 1, 0.0, 0.0, -55.0),
        (carrier(6, 15, 2), 120, 30e3, 0.0, -55.0),
        (tdd, 120, 0.0, 0.0, -55.0),
        (carrier(7, 100, 1), 12, -80e3, 120.0, -55.0),
    ] {
        let recording = Recording::of(&carrier, 0..subframes).offset(cfo_hz, ppm);
        let error_db = grid_error_db(&recording, &carrier);
        assert!(error_db < limit_db, "{carrier:?}: {error_db} dB");
    }
}

#[test]
fn a_dc_spike_is_removed_and_a_tone_is_survived() {
    let carrier = carrier(77, 25, 1);
    let recording = Recording::of(&carrier, 0..40).offset(21e3, 0.0);
    let spiked = recording.map(|_, sample| sample + Complex32::new(100.0, -50.0));
    let error_db = grid_error_db(&spiked, &carrier);
    assert!(error_db < -50.0, "{error_db} dB");

    let tone = |n: usize| Complex32::cis((n as f64 * 0.1234 % std::f64::consts::TAU) as f32);
    let run = blind(&spiked.map(|n, sample| sample + 100.0 * tone(n)));
    assert_eq!((run.locks.len(), run.cells.len()), (1, 1));
    assert!((run.cells[0].cfo_hz - 21e3).abs() < 50.0, "{:?}", run.cells);
}

#[test]
fn results_do_not_depend_on_how_the_input_is_cut() {
    let carrier = carrier(301, 15, 2);
    let recording =
        Recording::of(&carrier, 3..100).cut(5..370_000).then(&Recording::of(&carrier, 500..560));
    let recording = recording.faded("eva70", 2, 1).offset(-12e3, 60.0).noisy(10.0, 1);
    let whole = blind(&recording);
    assert_eq!(whole.locks.len(), 2);
    for piece in [7, 4099] {
        let (mut run, mut synchroniser) = (Run::default(), recording.synchroniser(None));
        for start in (0..recording.planes[0].len()).step_by(piece) {
            recording.push(start..start + piece, &mut synchroniser, &mut |event| run.note(event));
        }
        synchroniser.finish(&mut |event| run.note(event));
        run.cells = synchroniser.cells();
        assert!(run == whole, "pieces of {piece}");
    }
}

#[test]
fn a_live_receiver_locks_in_20_ms_then_keeps_up_and_allocates_nothing() {
    let carrier = carrier(44, 25, 2);
    let (recording, numerology) =
        (Recording::of(&carrier, 0..150), Numerology::of(carrier.bandwidth));
    let mut synchroniser = recording.synchroniser(Some(carrier)).without_neighbours();
    let end_of = |count: usize| {
        count / 14 * numerology.subframe_samples() + numerology.symbol_start(count % 14)
    };
    let (mut symbols, mut pushed) = (0, 0);
    let mut push_until = |count: usize| {
        let mut sink = |event: SyncEvent<'_>| {
            symbols += usize::from(matches!(event, SyncEvent::Symbol { .. }))
        };
        recording.push(pushed..end_of(count), &mut synchroniser, &mut sink);
        pushed = end_of(count);
        assert_eq!(symbols, count);
    };
    push_until(20 * 14);
    let allocations = allocation_counter::measure(|| (20 * 14..=150 * 14).for_each(push_until));
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn a_known_wide_cell_locks_in_20_ms_unless_it_has_a_neighbour() {
    let (wide, neighbour) = (carrier(44, 50, 2), carrier(45, 50, 1));
    let alone = Recording::of(&wide, 0..82).faded("awgn", 1, 0);
    let other = Recording::of(&neighbour, 3..85);
    let crowded = alone.cut(0..usize::MAX).map(|n, sample| sample + 0.5 * other.planes[0][n]);
    for (recording, cells, milliseconds) in [(alone, 1, 20), (crowded, 2, 80)] {
        let recording = recording.offset(-9e3, 30.0).noisy(10.0, 1);
        let (mut synchroniser, mut run) = (recording.synchroniser(Some(wide)), Run::default());
        let expected = synchroniser.history.milliseconds(milliseconds);
        recording.play(&mut synchroniser, &mut |event| {
            assert!(!matches!(event, SyncEvent::Locked { samples, .. } if samples != expected));
            run.note(event);
        });
        assert_eq!(run.locks, [(wide, Subframe(0), 0)]);
        let found = synchroniser.cells();
        assert!(found.len() == cells && (found[0].clock_ppm - 30.0).abs() < 1.0, "{found:?}");
    }
}

#[test]
fn samples_are_moved_in_bulk_only_beside_a_search_and_stay_within_their_room() {
    let carrier = carrier(44, 6, 1);
    let fade = |n: usize, sample| if n < 60 * SUBFRAME { sample } else { Complex32::ZERO };
    let recording = Recording::of(&carrier, 0..340).map(fade).noisy(20.0, 1);
    let mut synchroniser = recording.synchroniser(Some(carrier)).without_neighbours();
    let (room, mut moves) = (synchroniser.history.planes[0].capacity(), 0);
    for start in (0..340 * SUBFRAME).step_by(128) {
        let first = synchroniser.history.first;
        recording.push(start..start + 128, &mut synchroniser, &mut |_| {});
        let Synchroniser { history, state: State::Tracking(tracker), .. } = &synchroniser else {
            continue;
        };
        if history.first != first && history.planes[0].len() > 5 * 128 {
            assert_eq!((tracker.subframe.0 - tracker.last_seen.subframe.0) % 20, 0);
            moves += 1;
        }
    }
    assert!(moves > 0 && synchroniser.history.planes[0].capacity() == room);
}

#[test]
fn weaker_cells_are_uncovered() {
    let [strong, aligned, apart] =
        [(100, 2), (103, 4), (215, 1)].map(|(id, ports)| carrier(id, 6, ports));
    let heard = |carrier, first: u64, seed| {
        Recording::of(carrier, first..first + 81).faded("epa5", 2, seed)
    };
    let mut recording = heard(&strong, 40, 1);
    let others = [(heard(&aligned, 40, 2), 0.4), (heard(&apart, 777, 3).cut(321..usize::MAX), 0.6)];
    for (other, gain) in others {
        let pairs = zip(&mut recording.planes, &other.planes).flat_map(|(a, b)| zip(a, b));
        pairs.for_each(|(sum, sample)| *sum += sample * gain);
    }
    let recording = recording.offset(40e3, -30.0).noisy(20.0, 1);
    let run = blind(&recording);
    let mut found: Vec<_> = run.cells.iter().map(|cell| (cell.carrier, cell.sfn)).collect();
    found[1..].sort_by_key(|(_, sfn)| *sfn);
    assert_eq!(found, [(Some(strong), Some(4)), (Some(aligned), Some(4)), (Some(apart), Some(78))]);
    assert_eq!(run.locks[0].0, strong);
    assert_eq!(Run::of(&recording, recording.synchroniser(Some(apart))).locks[0].0, apart);
}

#[test]
fn no_cell_is_invented_and_memory_stays_bounded() {
    let silence = Recording { fft_size: 128, planes: vec![vec![Complex32::ZERO; 500 * SUBFRAME]] };
    let cell = carrier(9, 6, 1);
    let recordings = [
        silence.clone().noisy(0.0, 1),
        silence.cut(0..2 * SUBFRAME).noisy(0.0, 2),
        silence.cut(0..9 * SUBFRAME),
        silence.cut(0..0),
        silence
            .cut(0..9 * SUBFRAME)
            .map(|n, _| Complex32::new([f32::NAN, f32::INFINITY, f32::MAX][n % 3], 1.0)),
        Recording::of(&carrier(10, 6, 1), 0..40).map(|_, sample| sample.conj()),
    ];
    for (recording, known) in recordings.iter().flat_map(|r| [(r, None), (r, Some(cell))]) {
        let mut synchroniser = recording.synchroniser(known);
        recording.play(&mut synchroniser, &mut |event| panic!("{event:?}"));
        assert_eq!(synchroniser.cells(), []);
        assert!(synchroniser.history.planes[0].len() <= 250 * SUBFRAME);
    }
}

#[test]
fn bad_samples_do_not_break_a_lock() {
    let carrier = carrier(9, 15, 1);
    let bad = [f32::NAN, f32::INFINITY, 1e30].map(Complex32::from);
    let recording = Recording::of(&carrier, 0..120).offset(5e3, 10.0);
    let run =
        blind(&recording.map(|n, sample| if n % 50_021 == 50_000 { bad[n % 3] } else { sample }));
    assert_eq!((run.locks.len(), run.symbols.len()), (1, 120 * 14));
    assert!((run.symbols[120 * 14 - 1].2.cfo_hz - 5e3).abs() < 5.0);
}

#[test]
fn a_scenario_that_contradicts_the_mib_gets_no_lock() {
    let recording = Recording::of(&carrier(12, 15, 2), 0..10);
    let run = Run::of(&recording, recording.synchroniser(Some(carrier(12, 15, 1))));
    assert_eq!((run.locks.len(), run.cells[0].ports), (0, 2));
}

#[test]
fn a_known_cell_locks_from_one_subframe_of_pilots() {
    for (carrier, snr_db) in [(carrier(123, 6, 1), 20.0), (carrier(401, 50, 2), 3.0)] {
        let recording = Recording::of(&carrier, 7..8).offset(-47e3, 0.0).noisy(snr_db, 1);
        let run = Run::of(&recording, recording.synchroniser(Some(carrier)));
        assert_eq!((run.locks, run.symbols.len()), (vec![(carrier, Subframe(7), 0)], 14));
        assert!(run.cells[0].sfn.is_none() && (run.cells[0].cfo_hz + 47e3).abs() < 100.0);
    }
}

#[test]
fn jumps_are_noticed_and_the_count_runs_on() {
    let carrier = carrier(250, 6, 2);
    // Whole frames, a few samples, a subframe and anything at all; early and late in the stream.
    for (lost, at) in
        [(20 * SUBFRAME, 103), (5, 103), (5, 33), (SUBFRAME, 103), (123_456, 103), (123_456, 33)]
    {
        let whole = Recording::of(&carrier, 0..260).faded("awgn", 1, 0);
        let recording =
            whole.cut(0..at * SUBFRAME).then(&whole.cut(at * SUBFRAME + lost..usize::MAX));
        let run = blind(&recording.offset(9e3, 0.0).noisy(12.0, 1));
        let [(_, Subframe(0), _), (_, origin, before)] = run.locks[..] else {
            panic!("{lost} at {at}: {:?}", run.locks)
        };
        let (subframe, _, timing, _) = run.symbols[before];
        let elapsed = timing.start / SUBFRAME as f64;
        assert!((timing.start + lost as f64 - subframe.0 as f64 * SUBFRAME as f64).abs() < 1.0);
        assert!(
            (elapsed - (subframe.0 - origin.0) as f64).abs() <= 0.5 && elapsed < at as f64 + 11.0
        );
        assert_eq!(run.symbols[run.symbols.len() - 1].0, Subframe(259));
        assert!(run.cells[0].clock_ppm.abs() < 4.0, "{lost} at {at}: {:?}", run.cells);
    }
}

#[test]
fn a_known_gap_keeps_the_numbering() {
    let carrier = carrier(31, 6, 1);
    let recording = Recording::of(&carrier, 50..200).offset(7e3, 90.0).noisy(20.0, 1);
    let (mut run, mut synchroniser) = (Run::default(), recording.synchroniser(None));
    for (part, gap) in [(0..50_000, 70_001), (120_001..200_000, 3), (200_003..usize::MAX, u64::MAX)]
    {
        recording.push(part, &mut synchroniser, &mut |event| run.note(event));
        synchroniser.skip(gap, &mut |event| run.note(event));
    }
    assert_eq!(run.locks.iter().map(|lock| lock.1).collect::<Vec<_>>(), [Subframe(50); 3]);
    for (subframe, _, timing, _) in run.symbols {
        assert!((timing.start - (subframe.0 - 50) as f64 * SUBFRAME as f64 * 1.00009).abs() < 0.5);
    }
}

#[test]
fn a_late_cell_is_decoded_from_its_start_and_one_that_ends_gives_way() {
    let (first, second) = (carrier(1, 6, 1), carrier(2, 6, 1));
    let silence = Recording::of(&first, 0..155).map(|_, _| Complex32::ZERO);
    let recording =
        silence.then(&Recording::of(&first, 155..260)).then(&Recording::of(&second, 900..912));
    let run = blind(&recording.noisy(15.0, 1));
    assert_eq!(run.locks.iter().map(|lock| lock.0).collect::<Vec<_>>(), [first, second]);
    assert!(run.locks[0].1 == Subframe(0) && run.symbols[0].0 <= Subframe(155));
    assert_eq!(run.locks[1].1, Subframe(900 - 260));
    assert!(run.symbols[run.locks[1].2].0 <= Subframe(900));
}

#[test]
fn fading_causes_little_jitter_and_noise_no_loss_of_lock() {
    for (prbs, antennas, channel, snr_db, jitter_hz) in [
        (25, 2, "eva30", 10.0, 4.0),
        (25, 2, "etu70", 10.0, 5.0),
        (6, 1, "etu70", 30.0, 5.0),
        (6, 1, "epa5", 0.0, 8.0),
        (6, 1, "awgn", -5.0, 15.0),
        (15, 2, "eva30", -5.0, 8.0),
    ] {
        let carrier = carrier(88, prbs, 2);
        let recording = Recording::of(&carrier, 0..400).faded(channel, antennas, 1);
        let run = live(&recording.offset(33e3, 20.0).noisy(snr_db, 1), carrier);
        assert_eq!(run.locks.len(), 1, "{channel} at {snr_db} dB");
        let late = &run.symbols[run.symbols.len() / 2..];
        let squares = late.iter().map(|(_, _, timing, _)| (timing.cfo_hz - 33e3).powi(2));
        let error_hz = (squares.sum::<f64>() / late.len() as f64).sqrt();
        assert!(error_hz < jitter_hz, "{channel} at {snr_db} dB: {error_hz} Hz");
    }
}

#[test]
fn a_cell_without_a_mib_is_listed_with_what_its_pilots_show() {
    for (prbs, ports) in [(6, 2), (15, 1), (25, 4)] {
        let carrier = carrier(60, prbs, ports);
        let numerology = Numerology::of(carrier.bandwidth);
        let pbch = numerology.symbol_start(7)..numerology.symbol_start(11);
        let recording = Recording::of(&carrier, 0..10).faded("awgn", 1, 0);
        let recording = recording.map(|n, x| if pbch.contains(&n) { Complex32::ZERO } else { x });
        let run = blind(&recording.noisy(15.0, 1));
        let cells: Vec<_> = run.cells.iter().map(|c| (c.id, c.sfn, c.bandwidth, c.ports)).collect();
        assert_eq!(cells, [(carrier.id, None, Some(carrier.bandwidth), ports)]);
        assert_eq!(run.locks, []);
    }
}
