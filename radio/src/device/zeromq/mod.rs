//! The driver.

use super::{Device, Fact, Settings};
use crate::Error;

pub(super) fn open(settings: &Settings) -> Result<Device, Error> {
    describe(settings).and(Err(Error::Invalid("this driver is not implemented yet".into())))
}

pub(super) fn describe(_settings: &Settings) -> Result<Vec<Fact>, Error> {
    Err(Error::Invalid("this driver is not implemented yet".into()))
}
