//! Scenario files.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use stti_phy::config::{ConfigError, Scenario, Settings, TrafficModel, UeConfig};
use stti_phy::station::Direction;

use crate::output::{Output, notice};

pub const BUILT_IN: &str = include_str!("../scenarios/subslot.toml");
/// Room for the uplink entries of several minutes.
const MAX_BYTES: u64 = 256 << 20;

/// The research variants of `ue` in words, if it has any.
pub fn describe_variants(ue: &UeConfig) -> Option<String> {
    let names = ue.variants();
    (!names.is_empty()).then(|| format!("Variants (non-standard): {}", names.join(", ")))
}

/// Puts them below the line that introduces `ue`.
pub fn print_variants(ue: &UeConfig, output: &mut Output) {
    describe_variants(ue).inspect(|words| output.line(format_args!("  {words}")));
}

/// A scenario as written and as checked.
pub struct ScenarioFile {
    /// `None` for the built-in one.
    pub path: Option<PathBuf>,
    pub settings: Settings,
    pub scenario: Scenario,
}

impl ScenarioFile {
    pub fn built_in() -> Result<Self> {
        Self::parse(BUILT_IN, None)
    }

    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&Self::read(path)?, Some(path))
    }

    pub fn read(path: &Path) -> Result<String> {
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read the scenario {}", path.display()))?;
        if bytes.len() as u64 > MAX_BYTES {
            bail!("{}: too large for a scenario; allowed: {} MiB", path.display(), MAX_BYTES >> 20);
        }
        let text = String::from_utf8(bytes).ok();
        text.with_context(|| {
            format!("{}: not UTF-8 text; a scenario is a TOML file", path.display())
        })
    }

    /// `path` is where `text` has come from.
    pub fn parse(text: &str, path: Option<&Path>) -> Result<Self> {
        let check = || -> Result<Self> {
            let settings = toml::from_str(text)?;
            Ok(Self {
                path: path.map(Path::to_owned),
                scenario: Scenario::new(&settings)?,
                settings,
            })
        };
        check().with_context(|| name(path))
    }

    pub fn mention_unused_entries(&self) {
        if self.scenario.has_downlink_entries() || self.scenario.has_uplink_entries() {
            notice(
                "a link is run by its scheduler; the scenario's explicit entries are for generate and decode",
            );
        }
    }

    /// For a command whose results do not list the UEs.
    pub fn mention_variants(&self) {
        for ue in self.scenario.ues().iter().filter(|ue| !ue.variants().is_empty()) {
            notice(format_args!(
                "UE {} is non-standard, with the variants {}",
                ue.rnti(),
                ue.variants().join(", ")
            ));
        }
    }

    /// Refuses what only a link on sample time has. `place` completes "not implemented yet".
    pub fn refuse_on_wall_clock(&self, place: &str) -> Result<()> {
        let name = self.name();
        if self.scenario.carriers() > 1 {
            bail!("{name}: scell: valid, but not implemented yet {place}; available: one carrier");
        }
        for (index, ue) in self.scenario.ues().iter().enumerate() {
            let stated = [Direction::Downlink, Direction::Uplink].map(|way| ue.traffic(way));
            if stated.iter().flatten().any(|traffic| traffic.model != TrafficModel::FullBuffer) {
                bail!(
                    "{name}: ue[{index}].traffic: valid, but not implemented yet {place}; available: model = \"full\""
                );
            }
        }
        Ok(())
    }

    /// Keeps one carrier: the one that `--carrier` names, or else the scenario's own or primary.
    pub fn narrow(mut self, flag: Option<usize>) -> Result<Self> {
        let (scenario, own) = (&self.scenario, self.scenario.cell().index());
        if flag.is_none() && scenario.carriers() > 1 {
            notice("taking the primary carrier; --carrier N takes that of an [[scell]], from 1");
        }
        let index = flag.unwrap_or(own);
        if index != own {
            if scenario.has_downlink_entries() || scenario.has_uplink_entries() {
                notice(format_args!("the scenario's explicit entries are for carrier {own}"));
            }
            self.settings = self.settings.for_recording(scenario.cell().subframes());
        }
        if index != own || scenario.carriers() > 1 {
            self.settings = self.settings.of_carrier(index);
            let narrowed = self.blame(Scenario::new(&self.settings));
            self.scenario = narrowed.with_context(|| format!("--carrier {index}"))?;
        }
        Ok(self)
    }

    pub fn name(&self) -> String {
        name(self.path.as_deref())
    }

    /// Names the file in an error that a later check finds.
    pub fn blame<T>(&self, result: Result<T, ConfigError>) -> Result<T> {
        result.with_context(|| self.name())
    }

    /// Writes `settings` as `STEM.toml`, or under another name if that is this very file.
    pub fn save_beside(&self, stem: &Path, settings: &Settings) -> Result<PathBuf> {
        let mut path = crate::recording::suffixed(stem, ".toml");
        let real = |path: &Path| fs::canonicalize(path).ok();
        if real(&path).is_some() && real(&path) == self.path.as_deref().and_then(real) {
            path = crate::recording::suffixed(stem, "-entries.toml");
        }
        fs::write(&path, toml::to_string(settings)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }
}

fn name(path: Option<&Path>) -> String {
    path.unwrap_or("the built-in scenario".as_ref()).display().to_string()
}
