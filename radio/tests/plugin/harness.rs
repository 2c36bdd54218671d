//! Builds the test plug-in, makes it the only module that SoapySDR sees, and reads its journal.
//!
//! Test targets include this file with `#[path]`. `README.md` beside it lists the device arguments.

#![allow(dead_code, reason = "each test target uses a part")]

use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::str::FromStr;
use std::sync::OnceLock;

use stti_dsp::Complex32;
use tempfile::TempDir;

macro_rules! sources {
    ($($name:literal),*) => { [$(($name, include_str!($name))),*] };
}

const SOURCES: [(&str, &str); 9] = sources![
    "script.hpp",
    "model.hpp",
    "ether.hpp",
    "air.hpp",
    "streams.hpp",
    "streams.cpp",
    "receive.cpp",
    "transmit.cpp",
    "radio.cpp"
];
const FLAGS: [&str; 6] = ["-std=c++17", "-O2", "-Wall", "-shared", "-fPIC", "-pthread"];

/// The drivers that stand in for real ones.
pub const PERSONALITIES: [&str; 3] = ["uhd", "lime", "limesuiteng"];

/// Leaves SoapySDR with our module alone, in this process and in every child of it.
///
/// A real driver would search the network, so this panics if any other could be loaded.
#[allow(unsafe_code)]
pub fn isolate() {
    #[link(name = "SoapySDR")]
    unsafe extern "C" {
        fn SoapySDR_listModules(length: *mut usize) -> *mut *mut c_char;
        fn SoapySDRStrings_clear(strings: *mut *mut *mut c_char, length: usize);
    }

    static MODULE: OnceLock<PathBuf> = OnceLock::new();
    let module = MODULE.get_or_init(|| {
        let module = build();
        // SAFETY: Rust's own readers take a lock, and SoapySDR reads only once this has returned.
        unsafe {
            std::env::set_var("SOAPY_SDR_ROOT", module.with_file_name("empty"));
            std::env::set_var("SOAPY_SDR_PLUGIN_PATH", &module);
        }
        module
    });

    let mut length = 0;
    // SAFETY: the library returns `length` C strings, which are copied before it frees them.
    let listed: Vec<_> = unsafe {
        let mut names = SoapySDR_listModules(&mut length);
        let name = |index| PathBuf::from(&*CStr::from_ptr(*names.add(index)).to_string_lossy());
        let listed = (0..length).map(name).collect();
        SoapySDRStrings_clear(&mut names, length);
        listed
    };
    assert_eq!(listed, std::slice::from_ref(module), "SoapySDR must see the test plug-in alone");
}

/// Compiles the module, unless one from the same sources is there.
fn build() -> PathBuf {
    let library = output(Command::new("pkg-config").args(["--cflags", "--libs", "SoapySDR"]));
    let version = output(Command::new("pkg-config").args(["--modversion", "SoapySDR"]));
    let mut hasher = DefaultHasher::new();
    (SOURCES, FLAGS, &library, version).hash(&mut hasher);
    let name = format!("plugin-{:016x}", hasher.finish());
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::create_dir_all(folder.join("empty")).unwrap();

    let lock = File::create(folder.join("lock")).unwrap();
    lock.lock().unwrap();
    let module = folder.join("libsttiTest.so");
    if !module.exists() {
        // As one unit, the headers are parsed once.
        let mut unit = String::new();
        for (name, text) in SOURCES {
            fs::write(folder.join(name), text).unwrap();
            unit += &format!("#include \"{name}\"\n");
        }
        fs::write(folder.join("unit.cpp"), unit).unwrap();
        let mut compiler = Command::new(std::env::var_os("CXX").unwrap_or("c++".into()));
        compiler.current_dir(&folder).args(FLAGS).args(["unit.cpp", "-o", "partial"]);
        output(compiler.args(library.split_whitespace()));
        fs::rename(folder.join("partial"), &module).unwrap();
    }
    module
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// One simulated radio, with a serial number, a journal and a folder of its own.
pub struct Radio {
    folder: TempDir,
    args: String,
}

impl Radio {
    /// `script` is further device arguments. This [isolates](isolate) first.
    pub fn new(driver: &str, script: impl Display) -> Self {
        isolate();
        let folder = TempDir::with_prefix("radio").unwrap();
        let serial = folder.path().file_name().unwrap().display();
        let journal = folder.path().join("journal");
        let args = format!("driver={driver},serial={serial},journal={}", journal.display());
        Self { folder, args }.with(script)
    }

    /// With more device arguments.
    pub fn with(mut self, script: impl Display) -> Self {
        self.args = format!("{},{script}", self.args).trim_end_matches(',').into();
        self
    }

    /// It keeps what it sends, for [`Radio::sent`].
    pub fn saving(self) -> Self {
        let path = self.sent_path();
        self.with(format_args!("tx_file={}", path.display()))
    }

    /// It receives `samples`, in which channels take turns.
    pub fn hearing(self, samples: &[Complex32]) -> Self {
        let path = self.path("heard.cf32");
        let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
        fs::write(&path, parts.flat_map(f32::to_ne_bytes).collect::<Vec<_>>()).unwrap();
        self.with(format_args!("rx_file={}", path.display()))
    }

    /// Each hears the other.
    pub fn join(self, other: Self) -> (Self, Self) {
        let ether = format!("ether={}", self.path("ether").display());
        (self.with(&ether), other.with(ether).with("seed=1"))
    }

    /// What `--device` takes.
    pub fn args(&self) -> &str {
        &self.args
    }

    /// A file in its folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Where [`Radio::saving`] writes.
    pub fn sent_path(&self) -> PathBuf {
        self.path("sent.cf32")
    }

    /// What a closed radio has sent since air time 0, with channels taking turns.
    pub fn sent(&self) -> Vec<Complex32> {
        samples(&self.sent_path())
    }

    /// The journal so far. The latest `write` entries show only once another entry follows.
    pub fn journal(&self) -> Journal {
        let text = fs::read_to_string(self.path("journal")).unwrap_or_default();
        let lines = text.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
        Journal(lines.map(|line| Entry(line.into())).collect())
    }
}

/// The samples of a cf32 file.
pub fn samples(path: &Path) -> Vec<Complex32> {
    let bytes = fs::read(path).unwrap();
    let parts: Vec<_> = bytes.as_chunks().0.iter().map(|&part| f32::from_ne_bytes(part)).collect();
    parts.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect()
}

/// What `ramp=1` delivers on the first channel at an air time. The second has the negative.
pub fn ramp(time: i64) -> Complex32 {
    Complex32::new((time % 4096) as f32, (time / 4096 % 4096) as f32) / 8192.0
}

/// The calls that a radio has had, and what befell it, in order.
#[derive(Debug)]
pub struct Journal(pub Vec<Entry>);

impl Journal {
    /// The entries of one name.
    pub fn all(&self, name: &str) -> Vec<&Entry> {
        self.0.iter().filter(|entry| entry.name() == name).collect()
    }

    /// How many entries have this name.
    pub fn count(&self, name: &str) -> usize {
        self.all(name).len()
    }

    /// Panics unless the last burst was ended, and then the streams and the device were closed.
    #[track_caller]
    pub fn assert_released(&self) {
        let last = self.0.last().expect("the device was never opened");
        assert_eq!(last.name(), "close", "the device was not released: {last:?}");
        assert!(!last.is("in_burst") && !last.is("held"), "a burst was left open: {last:?}");
        assert_eq!(self.count("closeStream"), self.count("setupStream"), "a stream was left open");
    }
}

/// A line of the journal.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry(String);

impl Entry {
    /// The call or the event.
    pub fn name(&self) -> &str {
        self.0.split('\t').next().unwrap()
    }

    /// A field, if it has it.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.split('\t').find_map(|field| field.strip_prefix(key)?.strip_prefix('='))
    }

    /// A field that it must have.
    #[track_caller]
    pub fn get<T: FromStr>(&self, key: &str) -> T {
        let value = self.text(key).and_then(|text| text.parse().ok());
        value.unwrap_or_else(|| panic!("no such {key} in {self:?}"))
    }

    /// Whether a field is other than 0.
    #[track_caller]
    pub fn is(&self, key: &str) -> bool {
        self.get::<i64>(key) != 0
    }
}
