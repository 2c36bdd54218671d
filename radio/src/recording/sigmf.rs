//! SigMF metadata (version 1.2.5), read and written.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::layout::{Description, Segment};
use super::{Options, WriteOptions};
use crate::Error;

const METADATA: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";

/// The version of what our recordings mean beyond SigMF's core. Readers refuse a higher one.
const FORMAT_VERSION: u64 = 1;

/// Far above any real metadata, and low enough that samples under a wrong name cannot fill memory.
const MAX_METADATA_BYTES: u64 = 64 << 20;

/// Keeps times exact in an `f64` and far from overflow.
const MAX_LOST_SAMPLES: u64 = 1 << 50;

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own == extension)
}

/// The metadata and data files of the recording that `path` names, by either of them or its stem.
pub(super) fn file_pair(path: &Path) -> [PathBuf; 2] {
    let whole = has_extension(path, METADATA) || has_extension(path, DATA);
    [METADATA, DATA].map(|extension| match whole {
        true => path.with_extension(extension),
        false => path.with_added_extension(extension),
    })
}

/// Describes the SigMF recording that `path` names, if it names one. A data file that has lost its
/// metadata is a raw file.
pub(super) fn describe(path: &Path, options: &Options) -> Result<Option<Description>, Error> {
    let [metadata, data] = file_pair(path);
    let is_stem = path != Path::new("-") && (!path.exists() || path.is_dir());
    let names_pair = is_stem || path == data;
    if path == metadata || (names_pair && metadata.is_file()) {
        return read(&metadata, options).map(Some);
    }
    Ok((names_pair && data.is_file()).then(|| Description::raw(&data)))
}

/// Reads a metadata file. Values that `options` override are not looked at, so they may be wrong.
fn read(path: &Path, options: &Options) -> Result<Description, Error> {
    let mut text = Vec::new();
    let file = File::open(path).map_err(Error::io("open", path))?;
    file.take(MAX_METADATA_BYTES + 1).read_to_end(&mut text).map_err(Error::io("read", path))?;
    parse(&text, path, options).map_err(|problem| Error::recording(path, problem))
}

fn parse(text: &[u8], path: &Path, options: &Options) -> Result<Description, String> {
    if text.len() as u64 > MAX_METADATA_BYTES {
        return Err(format!("the metadata is larger than {} MiB", MAX_METADATA_BYTES >> 20));
    }
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let root: Value = serde_json::from_slice(text)
        .map_err(|error| format!("the metadata is not valid JSON: {error}"))?;
    let global = &root["global"];
    if !global.is_object() {
        return Err("this is not SigMF metadata: it has no \"global\" object".into());
    }
    if let Some(version) = count(global, "stti:format_version")?
        && version > FORMAT_VERSION
    {
        return Err(format!(
            "stti:format_version is {version}, but this stti reads only up to {FORMAT_VERSION}; \
             use a newer stti"
        ));
    }
    let captures = field(&root, "captures", "a list", Value::as_array)?;
    let captures = captures.map_or(&[][..], Vec::as_slice);

    let mut description = Description {
        data: Some(data_path(global, path)?),
        metadata: Some(path.to_owned()),
        frequency_hz: captures.first().and_then(|first| first["core:frequency"].as_f64()),
        segments: segments(captures, count(global, "core:offset")?.unwrap_or(0))?,
        trailing_bytes: count(global, "core:trailing_bytes")?.unwrap_or(0),
        ..Description::default()
    };
    let settled_by = |flag| move |problem| format!("{problem}; {flag} overrides it");
    if options.format.is_none() {
        let name = field(global, "core:datatype", "a string", Value::as_str);
        let parse = |name: &str| name.parse().map_err(|error| format!("core:datatype {error}"));
        let format = name.and_then(|name| name.map(parse).transpose());
        description.format = format.map_err(settled_by("--format"))?;
    }
    if options.rate_hz.is_none() {
        let rate_hz = field(global, "core:sample_rate", "a number", Value::as_f64);
        description.rate_hz = rate_hz.map_err(settled_by("--rate"))?;
    }
    if options.channels.is_none() {
        let channels = count(global, "core:num_channels").map_err(settled_by("--channels"))?;
        description.channels = channels.map(|count| count.try_into().unwrap_or(usize::MAX));
    }
    Ok(description)
}

fn data_path(global: &Value, metadata: &Path) -> Result<PathBuf, String> {
    if global["core:metadata_only"] == true {
        return Err("core:metadata_only says that the recording has no samples".into());
    }
    match field(global, "core:dataset", "a string", Value::as_str)? {
        None => Ok(metadata.with_extension(DATA)),
        Some(name) if Path::new(name).file_name().is_some_and(|bare| bare == name) => {
            Ok(metadata.with_file_name(name))
        }
        Some(name) => Err(format!(
            "core:dataset is {name:?}; it must be the bare name of a file in the same folder"
        )),
    }
}

fn segments(captures: &[Value], offset: u64) -> Result<Vec<Segment>, String> {
    let start = |capture| count(capture, "core:sample_start").map(|start| start.unwrap_or(0));
    // Indices should include core:offset, but some writers count from the file's first sample.
    let first_start = captures.first().map_or(Ok(0), start)?;
    let offset = if first_start >= offset { offset } else { 0 };

    let mut segments = Vec::new();
    if first_start > offset || captures.is_empty() {
        segments.push(Segment::default());
    }
    let (mut previous_start, mut previous_lead, mut all_lost) = (first_start, None::<i128>, 0);
    for capture in captures {
        let start = start(capture)?;
        if start < previous_start {
            return Err("the captures are not sorted by core:sample_start".into());
        }
        // Samples were lost where the global index moves further ahead of the index in the file.
        let index = count(capture, "core:global_index")?;
        let lead = index.map(|index| i128::from(index) - i128::from(start));
        let lost = lead.zip(previous_lead).map_or(0, |(lead, previous)| (lead - previous).max(0));
        all_lost += lost;
        if all_lost > MAX_LOST_SAMPLES.into() {
            return Err(format!("core:global_index skips more than {MAX_LOST_SAMPLES} samples"));
        }
        segments.push(Segment {
            first_sample: start - offset,
            header_bytes: count(capture, "core:header_bytes")?.unwrap_or(0),
            lost_samples: lost as u64,
        });
        (previous_start, previous_lead) = (start, lead.or(previous_lead));
    }
    Ok(segments)
}

/// An optional key, which `convert` must accept if it is there.
fn field<'a, T>(
    object: &'a Value,
    key: &str,
    expected: &str,
    convert: impl Fn(&'a Value) -> Option<T>,
) -> Result<Option<T>, String> {
    let value = Some(&object[key]).filter(|value| !value.is_null());
    let wrong =
        |value: &Value| format!("{key} is {:.40}, but must be {expected}", value.to_string());
    value.map(|value| convert(value).ok_or_else(|| wrong(value))).transpose()
}

/// An optional whole number, which some writers spell `2.0`.
fn count(object: &Value, key: &str) -> Result<Option<u64>, String> {
    field(object, key, "a whole number, not negative", |value| {
        let whole = value.as_f64().filter(|number| *number >= 0.0 && number.fract() == 0.0);
        value.as_u64().or(whole.map(|number| number as u64))
    })
}

/// The metadata of a new recording. Nothing in it depends on how many samples follow.
pub(super) fn metadata(options: &WriteOptions) -> String {
    let mut global = json!({
        "core:datatype": options.format.to_string(),
        "core:sample_rate": options.rate_hz,
        "core:num_channels": options.channels,
        "core:version": "1.2.5",
        "core:recorder": concat!("stti ", env!("CARGO_PKG_VERSION")),
        "core:extensions": [{ "name": "stti", "version": "1.0.0", "optional": true }],
        "stti:format_version": FORMAT_VERSION,
    });
    if let Some(description) = &options.description {
        global["core:description"] = json!(description);
    }
    let mut capture = json!({ "core:sample_start": 0 });
    if let Some(frequency_hz) = options.frequency_hz {
        capture["core:frequency"] = json!(frequency_hz);
    }
    format!("{:#}\n", json!({ "global": global, "captures": [capture], "annotations": [] }))
}
