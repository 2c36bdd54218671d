//! Recordings as users bring them, good and bad, and as we write them.

use std::fs;
use std::iter::zip;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use stti_dsp::{Complex32, Planes};
use stti_radio::recording::{Format, Options, WriteOptions, Writer, open};
use stti_radio::{Notice, Sink, Source};
use tempfile::{TempDir, tempdir};

/// Every sample with its time, one value per channel.
fn drain(source: &mut dyn Source, cut: usize) -> Vec<(i64, Vec<Complex32>)> {
    let (mut all, mut planes) = (Vec::new(), Planes::new(source.info().channels, cut));
    loop {
        let block = source.read(&mut planes.views_mut(0..cut)).unwrap();
        let Some(block) = block else { return all };
        let sample = |n| (block.time + n as i64, planes.views(n..n + 1).concat());
        all.extend((0..block.length).map(sample));
    }
}

fn raw(format: &str, channels: usize) -> Options {
    let mut options = Options::default();
    options.format = Some(format.parse().unwrap());
    options.rate_hz = Some(1e6);
    options.channels = Some(channels);
    options
}

/// A recording of `ci8` at 1 Msps, unless `global` says otherwise. Its stem has a dot in it.
fn sigmf(global: Value, captures: Value, data: &[u8]) -> (TempDir, PathBuf) {
    let folder = tempdir().unwrap();
    let mut all = json!({ "core:datatype": "ci8", "core:sample_rate": 1e6, "other:key": [1] });
    all.as_object_mut().unwrap().extend(global.as_object().unwrap().clone());
    let text = json!({ "global": all, "captures": captures }).to_string();
    fs::write(folder.path().join("f1.5.sigmf-meta"), text).unwrap();
    fs::write(folder.path().join("f1.5.sigmf-data"), data).unwrap();
    let stem = folder.path().join("f1.5");
    (folder, stem)
}

fn refusal(path: &Path, options: &Options) -> String {
    open(path, options).unwrap_err().to_string()
}

#[test]
fn every_datatype_reads_at_its_scale_in_either_byte_order() {
    // I = 0.5 and Q = -1, little-endian, and how closely the type can say so.
    let cases: [(&str, Vec<u8>, f32); 8] = [
        ("cu8", vec![191, 0], 2e-3),
        ("ci8", vec![64, 128], 0.0),
        ("cu16", vec![0xff, 0xbf, 0, 0], 1e-5),
        ("ci16", vec![0, 0x40, 0, 0x80], 0.0),
        ("cu32", vec![0, 0, 0, 0xc0, 0, 0, 0, 0], 1e-7),
        ("ci32", vec![0, 0, 0, 0x40, 0, 0, 0, 0x80], 0.0),
        ("cf32", [0.5f32, -1.0].map(f32::to_le_bytes).concat(), 0.0),
        ("cf64", [0.5f64, -1.0].map(f64::to_le_bytes).concat(), 0.0),
    ];
    for (name, little, tolerance) in cases {
        let swapped = little.chunks(little.len() / 2).flat_map(|part| part.iter().rev());
        let big: Vec<u8> = swapped.copied().collect();
        for (suffix, bytes) in [("", &little), ("_le", &little), ("_be", &big)] {
            let datatype = format!("{name}{suffix}");
            let (_folder, stem) = sigmf(json!({ "core:datatype": datatype }), json!([]), bytes);
            let samples = drain(&mut open(stem, &Options::default()).unwrap(), 9);
            assert_eq!(samples.len(), 1, "{datatype}");
            assert!(
                (samples[0].1[0] - Complex32::new(0.5, -1.0)).norm() <= tolerance,
                "{datatype}"
            );
        }
    }
}

#[test]
fn any_of_the_three_names_opens_a_recording_and_flags_override_it() {
    let captures = json!([{ "core:sample_start": 0, "core:frequency": 2.68e9 }]);
    let global = json!({ "core:sample_rate": 1920000.5, "core:num_channels": 2.0 });
    let (folder, stem) = sigmf(global, captures, &[0; 24]);
    for name in ["f1.5", "f1.5.sigmf-meta", "f1.5.sigmf-data"] {
        let info = open(folder.path().join(name), &Options::default()).unwrap().info();
        assert_eq!((info.rate_hz, info.channels), (1920000.5, 2));
        assert_eq!((info.frequency_hz, info.length), (Some(2.68e9), Some(6)));
    }
    let mut options = raw("ci16", 1);
    options.skip_bytes = Some(4);
    let info = open(stem, &options).unwrap().info();
    assert_eq!((info.rate_hz, info.channels, info.length), (1e6, 1, Some(5)));

    let wrong = json!({ "core:datatype": 7, "core:sample_rate": "x", "core:num_channels": -1 });
    let (_folder, stem) = sigmf(wrong, json!([]), &[0; 24]);
    assert_eq!(open(stem, &options).unwrap().format(), Format::CI16);
}

#[test]
fn headers_and_trailers_are_skipped_and_lost_samples_show_as_gaps() {
    let global = json!({ "core:dataset": "x.bin", "core:trailing_bytes": 3, "core:offset": 50 });
    let captures = json!([
        { "core:sample_start": 50, "core:header_bytes": 1, "core:global_index": 1000 },
        { "core:sample_start": 52, "core:header_bytes": 3 },
        { "core:sample_start": 53, "core:global_index": 1013 },
    ]);
    let (folder, stem) = sigmf(global, captures, &[]);
    fs::write(folder.path().join("x.bin"), [9, 1, 0, 2, 0, 9, 9, 9, 3, 0, 4, 0, 9, 9, 9]).unwrap();
    for cut in [1, 100] {
        let mut reader = open(&stem, &Options::default()).unwrap();
        let read = drain(&mut reader, cut).into_iter().map(|(t, value)| (t, value[0].re * 128.0));
        assert_eq!(read.collect::<Vec<_>>(), [(0, 1.0), (1, 2.0), (2, 3.0), (13, 4.0)]);
        assert_eq!((reader.info().length, reader.notices()), (Some(4), vec![]));
    }
}

#[test]
fn non_finite_samples_and_a_cut_last_one_are_dropped_with_notices() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("raw");
    let parts = [1.0, 2.0, f64::NAN, 3.0, 4.0, f64::INFINITY, 1e300, 0.0, 5.0];
    fs::write(&path, parts.map(f64::to_le_bytes).concat()).unwrap();
    let mut reader = open(&path, &raw("cf64", 2)).unwrap();
    let zero = Complex32::ZERO;
    let expected = [(0, vec![Complex32::new(1.0, 2.0), zero]), (1, vec![zero, zero])];
    assert_eq!(drain(&mut reader, 50), expected);
    assert_eq!(
        reader.notices(),
        [Notice::CutSample { bytes: 8 }, Notice::NonFinite { samples: 3 }]
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_pipe_may_deliver_samples_in_fragments() {
    use std::io::Write;
    use std::os::fd::AsRawFd;

    let (output, mut input) = std::io::pipe().unwrap();
    let mut options = raw("ci8", 2);
    options.skip_bytes = Some(2);
    let mut reader = open(format!("/dev/fd/{}", output.as_raw_fd()), &options).unwrap();
    assert_eq!(reader.info().length, None);
    input.write_all(&[9, 9, 1, 0, 2, 0, 3]).unwrap();
    let block = reader.read(&mut Planes::new(2, 9).views_mut(0..9)).unwrap().unwrap();
    assert_eq!((block.length, reader.notices()), (1, vec![]));
    input.write_all(&[0, 4, 0]).unwrap();
    drop(input);
    assert_eq!(drain(&mut reader, 9), [(1, vec![(3.0 / 128.0).into(), (4.0 / 128.0).into()])]);
}

#[test]
fn bad_metadata_is_refused_with_the_file_and_the_cause() {
    let unsorted = json!([{ "core:sample_start": 5 }, { "core:sample_start": 2 }]);
    let leap = json!([{ "core:global_index": 0 }, { "core:global_index": u64::MAX }]);
    let cases = [
        (json!({ "core:sample_rate": null }), json!([]), "--rate"),
        (json!({ "core:sample_rate": 0 }), json!([]), "--rate"),
        (json!({ "core:sample_rate": "fast" }), json!([]), "must be a number"),
        (json!({ "core:datatype": null }), json!([]), "--format"),
        (json!({ "core:datatype": "rf32_le" }), json!([]), "\"rf32_le\" is not a complex"),
        (json!({ "core:num_channels": 0 }), json!([]), "--channels"),
        (json!({ "core:num_channels": 1e30 }), json!([]), "--channels"),
        (json!({ "core:dataset": "../x" }), json!([]), "bare name"),
        (json!({ "core:metadata_only": true }), json!([]), "no samples"),
        (json!({ "core:trailing_bytes": u64::MAX }), json!([]), "has 4 bytes"),
        (json!({ "stti:format_version": 2 }), json!([]), "stti:format_version is 2"),
        (json!({}), json!([{ "core:header_bytes": 5 }]), "has 4 bytes"),
        (json!({}), json!([{ "core:header_bytes": 0.5 }]), "core:header_bytes is 0.5"),
        (json!({}), json!("none"), "must be a list"),
        (json!({}), unsorted, "not sorted"),
        (json!({}), leap, "core:global_index"),
    ];
    for (global, captures, cause) in cases {
        let (_folder, stem) = sigmf(global, captures, &[0; 4]);
        let message = refusal(&stem, &Options::default());
        assert!(message.contains("f1.5.sigmf-") && message.contains(cause), "{message}");
    }
    let (folder, stem) = sigmf(json!({}), json!([]), &[0; 4]);
    for (text, cause) in [("", "JSON"), (&*"[".repeat(9999), "JSON"), ("[1]", "\"global\"")] {
        fs::write(folder.path().join("f1.5.sigmf-meta"), text).unwrap();
        assert!(refusal(&stem, &Options::default()).contains(cause));
    }
}

#[test]
fn missing_and_underspecified_files_are_refused_with_the_remedy() {
    let (folder, stem) = sigmf(json!({}), json!([]), &[0; 4]);
    let (none, path) = (Options::default(), |name| folder.path().join(name));
    assert!(refusal(&path("absent"), &none).starts_with("cannot open"));
    assert!(refusal(folder.path(), &raw("cu8", 1)).contains("directory"));
    assert!(refusal(Path::new("-"), &none).starts_with("standard input: neither"));

    fs::rename(path("f1.5.sigmf-data"), path("g.sigmf-data")).unwrap();
    assert!(refusal(&stem, &none).contains("f1.5.sigmf-data"));
    let message = refusal(&path("g.sigmf-data"), &none);
    assert!(message.contains("--format") && message.contains("--rate"));
    for name in ["g", "g.sigmf-data"] {
        assert_eq!(open(path(name), &raw("cu8", 1)).unwrap().info().length, Some(2));
    }

    fs::write(path("empty"), []).unwrap();
    assert!(refusal(&path("empty"), &raw("cu8", 1)).contains("is empty"));
}

#[test]
fn what_is_written_reads_back_with_its_silence() {
    let folder = tempdir().unwrap();
    let stem = folder.path().join("out.1");
    let value = |n: usize, channel: usize| Complex32::new((n % 99) as f32, -(channel as f32));
    for (format, channels) in [(Format::CF32, 1), (Format::CF32, 4), (Format::CI16, 2)] {
        let mut options = WriteOptions::new(7.68e6, channels);
        (options.format, options.full_scale, options.frequency_hz) = (format, 128.0, Some(1e9));
        let mut burst = Planes::new(channels, 20_001);
        for (channel, samples) in burst.views_mut(0..20_001).into_iter().enumerate() {
            zip(samples, 0..).for_each(|(sample, n)| *sample = value(n, channel));
        }
        let mut writer = Writer::create(&stem, &options).unwrap();
        let allocations = allocation_counter::measure(|| {
            writer.write(9000, &burst.views(0..20_001)).unwrap();
            writer.write(30_000, &burst.views(0..0)).unwrap();
        });
        assert_eq!(allocations.count_total, 0);
        assert!(writer.write(29_999, &burst.views(0..1)).is_err());
        assert_eq!(writer.finish().unwrap().samples, 30_000);

        let mut reader = open(&stem, &Options::default()).unwrap();
        let info = reader.info();
        assert_eq!(
            (info.rate_hz, info.frequency_hz, info.length),
            (7.68e6, Some(1e9), Some(30_000))
        );
        let samples = drain(&mut reader, 777);
        assert_eq!(samples.len(), 30_000);
        for (time, values) in samples {
            let n = (9000..29_001).contains(&time).then(|| time as usize - 9000);
            let expected = |channel| n.map_or(Complex32::ZERO, |n| value(n, channel) / 128.0);
            assert_eq!(values, (0..channels).map(expected).collect::<Vec<_>>());
        }
    }
    let text = fs::read(folder.path().join("out.1.sigmf-meta")).unwrap();
    let global = &serde_json::from_slice::<Value>(&text).unwrap()["global"];
    assert_eq!(global["stti:format_version"], 1);
    assert_eq!(global["core:extensions"][0]["optional"], true);
}

#[test]
fn integers_saturate_and_the_clipping_is_counted() {
    let folder = tempdir().unwrap();
    let mut options = WriteOptions::new(1e6, 1);
    options.format = Format::CI16;
    let mut writer = Writer::create(folder.path().join("x"), &options).unwrap();
    let samples = [Complex32::new(3.0, -3.0), Complex32::new(0.6, -0.6) / 32768.0];
    writer.write(0, &[&samples]).unwrap();
    let data = writer.data_path().to_owned();
    assert_eq!(writer.finish().unwrap().clipped, 1);
    assert_eq!(fs::read(data).unwrap(), [32767, -32768, 1, -1].map(i16::to_le_bytes).concat());
}

#[test]
fn a_recording_opens_wherever_writing_stops() {
    let folder = tempdir().unwrap();
    let stem = folder.path().join("x");
    let length = || open(&stem, &Options::default()).unwrap().info().length.unwrap();
    let mut writer = Writer::create(&stem, &WriteOptions::new(1e6, 1)).unwrap();
    assert_eq!(length(), 0);
    writer.write(10_000, &[&[Complex32::ONE]]).unwrap();
    assert!(length() > 0);
    drop(writer);
    assert_eq!(length(), 10_001);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_reported_to_the_end() {
    let folder = tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("x.sigmf-data")).unwrap();
    let mut writer = Writer::create(folder.path().join("x"), &WriteOptions::new(1e6, 1)).unwrap();
    let message = writer.write(10_000, &[&[]]).unwrap_err().to_string();
    assert!(message.contains("x.sigmf-data") && message.contains("os error 28"), "{message}");
    assert!(writer.finish().is_err());
}

#[test]
fn an_input_is_never_overwritten() {
    let (folder, stem) = sigmf(json!({}), json!([]), &[7; 4]);
    let mut options = WriteOptions::new(1e6, 1);
    options.inputs = open(&stem, &Options::default()).unwrap().paths().map(Into::into).collect();
    let mut names = vec!["f1.5", "./f1.5.sigmf-data"];
    if cfg!(unix) {
        fs::hard_link(&options.inputs[1], folder.path().join("alias.sigmf-data")).unwrap();
        names.push("alias");
    }
    for name in names {
        let refusal = Writer::create(folder.path().join(name), &options).unwrap_err();
        assert!(refusal.to_string().contains("would be overwritten"));
    }
    assert_eq!(fs::read(&options.inputs[1]).unwrap(), [7; 4]);
}
