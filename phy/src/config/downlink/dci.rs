//! The `dci` table of a `[[downlink]]` entry.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, Key};
use crate::dci::{Allocation, AllocationCode, Dci, Fields, Layout};

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a whole number or a string")]
enum Value {
    Number(i64),
    Text(String),
}

/// Its keys depend on the format, so they are checked against the format's [`Layout`].
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct DciSettings(BTreeMap<String, Value>);

impl DciSettings {
    /// Packs the DCI in whichever of `layouts` it names.
    pub fn check(&self, key: &Key, layouts: &[Layout]) -> Checked<Dci> {
        let formats: Vec<_> = layouts.iter().map(|layout| (layout.format.name(), layout)).collect();
        let names: Vec<_> = formats.iter().map(|(name, _)| name).collect();
        let format =
            key.at("format").required(self.text(key, "format")?, format_args!("{names:?}"))?;
        let layout = key.at("format").word(Some(format), &formats)?;

        let code = match layout.code {
            AllocationCode::Either(either) => {
                either.codes()[usize::from(!self.0.contains_key("rbg"))]
            }
            code => code,
        };
        let (allocation, allocation_keys) = self.allocation(key, code, layout.prbs)?;
        let mut allowed = [&["format"], allocation_keys].concat();
        let mut fields = Fields::default();
        for &(field, width) in &layout.fields {
            fields =
                fields.with(field, self.number(key, field.name(), (1 << width) - 1)?.unwrap_or(0));
            allowed.push(field.name());
        }
        if let Some(unknown) = self.0.keys().find(|name| !allowed.contains(&name.as_str())) {
            let reason = format!(
                "format {} has no such field here; allowed: {}",
                layout.format,
                allowed.join(", ")
            );
            return Err(key.at(unknown).error(reason));
        }
        layout.pack(allocation, fields).ok_or_else(|| match allocation {
            Allocation::Blocks { start, count, .. } => key.error(format_args!(
                "format {} cannot signal rb_start = {start} with rb_count = {count}; allowed: steps of {} within \
                 the carrier's {} PRBs (TS 36.213 §7.1.6.3, §8.1.1)",
                layout.format,
                code.step(layout.prbs),
                layout.prbs,
            )),
            _ => key.error(format_args!("format {} cannot signal this allocation, or it is empty", layout.format)),
        })
    }

    /// The allocation, and the keys that its kind has.
    fn allocation(
        &self,
        key: &Key,
        code: AllocationCode,
        prbs: usize,
    ) -> Checked<(Allocation, &'static [&'static str])> {
        let needed = |name, highest| {
            key.at(name).required(self.number(key, name, highest)?, format_args!("0 to {highest}"))
        };
        if code == AllocationCode::Bitmap && prbs > 10 && self.0.contains_key("rb_bitmap") {
            let width = code.subset_width(prbs);
            let subset = needed("subset", code.step(prbs) - 1)?;
            let shifted = self.number(key, "shift", 1)? == Some(1);
            let bitmap = self.bitmap(key, "rb_bitmap", width)?;
            return Ok((
                Allocation::Subset { subset, shifted, bitmap, width },
                &["subset", "shift", "rb_bitmap"],
            ));
        }
        if code.is_bitmap() {
            let width = code.groups(prbs);
            return Ok((
                Allocation::Groups { bitmap: self.bitmap(key, "rbg", width)?, width },
                &["rbg"],
            ));
        }
        if code == AllocationCode::Grant && self.0.contains_key("allocation") {
            let field = needed("allocation", (1 << code.width(prbs)) - 1)?;
            return Ok((Allocation::Coded(field as u32), &["allocation"]));
        }
        let (start, count) = (needed("rb_start", prbs - 1)?, needed("rb_count", prbs)?);
        if matches!(code, AllocationCode::Flexible { .. } | AllocationCode::Compact) {
            let gap = self.number(key, "gap", 1 + usize::from(prbs >= 50))?;
            let gap = gap.unwrap_or((code == AllocationCode::Compact).into());
            return Ok((
                Allocation::Blocks { start, count, gap },
                &["rb_start", "rb_count", "gap"],
            ));
        }
        Ok((Allocation::localized(start, count), &["rb_start", "rb_count"]))
    }

    fn bitmap(&self, key: &Key, name: &str, width: usize) -> Checked<u32> {
        let allowed = format!("a string of {width} digits 0 and 1");
        let text = key.at(name).required(self.text(key, name)?, &allowed)?;
        let bitmap = u32::from_str_radix(text, 2)
            .ok()
            .filter(|_| text.len() == width && !text.starts_with('+'));
        bitmap.ok_or_else(|| key.at(name).invalid(text, format_args!("allowed: {allowed}")))
    }

    fn number(&self, key: &Key, name: &str, highest: usize) -> Checked<Option<usize>> {
        let check = |value: &Value| match value {
            Value::Number(number) => key.at(name).range(*number, 0..=highest),
            Value::Text(text) => Err(key
                .at(name)
                .invalid(text, format_args!("allowed: 0 to {highest}, without quotes"))),
        };
        self.0.get(name).map(check).transpose()
    }

    fn text(&self, key: &Key, name: &str) -> Checked<Option<&str>> {
        match self.0.get(name) {
            None => Ok(None),
            Some(Value::Text(text)) => Ok(Some(text)),
            Some(Value::Number(number)) => {
                Err(key.at(name).invalid(number, "allowed: a string in quotes"))
            }
        }
    }
}
