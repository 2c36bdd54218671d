//! The metadata file of a recording that is being written. It stays valid if the disk fills up.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::{WriteOptions, sigmf};

#[derive(Debug)]
pub(super) struct Metadata {
    file: File,
    /// What the file holds.
    text: String,
    frequency_hz: Option<f64>,
    has_gaps: bool,
}

impl Metadata {
    pub(super) fn create(path: &Path, options: &WriteOptions) -> io::Result<Self> {
        let (mut file, text) = (File::create(path)?, sigmf::metadata(options));
        file.write_all(text.as_bytes())?;
        Ok(Self { file, text, frequency_hz: options.frequency_hz, has_gaps: false })
    }

    /// Says that the sample at `index` in the file was taken at `time`. Only the end of the file is
    /// rewritten, so that a gap costs the same however many there have been.
    pub(super) fn add_capture(&mut self, index: u64, time: i64) -> io::Result<()> {
        let mut capture = json!({ "core:sample_start": index, "core:global_index": time });
        if let Some(frequency_hz) = self.frequency_hz {
            capture["core:frequency"] = Value::from(frequency_hz);
        }
        // Where the list of captures, which is the last one that is not empty, closes.
        let end = self.text.rfind("\n  ]").expect("there is a capture");
        // Gaps are measured against the first capture, which has needed no index so far.
        let (start, first_index) = match self.has_gaps {
            true => (end, ""),
            false => (end - "\n    }".len(), ",\n      \"core:global_index\": 0"),
        };
        let (middle, rest) = (&self.text[start..end], &self.text[end..]);
        let ending = format!("{first_index}{middle},\n    {capture}{rest}");

        if let Err(failure) = replace_from(&mut self.file, start, &ending) {
            // The old ending needs no room that the file does not have.
            let _ = replace_from(&mut self.file, start, &self.text[start..]);
            return Err(failure);
        }
        self.text.replace_range(start.., &ending);
        self.has_gaps = true;
        Ok(())
    }
}

fn replace_from(file: &mut File, start: usize, ending: &str) -> io::Result<()> {
    file.seek(SeekFrom::Start(start as u64))?;
    file.write_all(ending.as_bytes())?;
    file.set_len((start + ending.len()) as u64)
}
