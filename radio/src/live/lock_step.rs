//! Reading, processing and writing in turn, for a device whose clock waits.

use stti_dsp::{Complex32, Planes};

use super::levels::{Input, Output};
use super::{Options, bursts};
use crate::device::{Device, Health};
use crate::{Error, Processor, Sink};

pub(super) fn run(
    mut device: Device,
    processor: &mut dyn Processor,
    options: &Options,
) -> Result<(), Error> {
    let (health, channels) = (&*device.health, device.receiver.info().channels);
    let output = device.transmitter.take().map(|sink| Output::new(sink, health, options));
    let mut transmit = Direct { output, health, now: 0 };
    let mut input = Input::new(&mut *device.receiver, health, options);

    processor.process(0, &Planes::new(channels, 1).views(0..0), &mut transmit)?;
    while !processor.is_done()
        && let Some((time, received)) = input.read()?
    {
        transmit.now = time + received[0].len() as i64;
        processor.process(time, &received, &mut transmit)?;
        if let Some(output) = &mut transmit.output {
            output.tend(transmit.now)?;
        }
    }
    Ok(())
}

struct Direct<'a> {
    output: Option<Output<'a>>,
    health: &'a Health,
    now: i64,
}

impl Sink for Direct<'_> {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        match &mut self.output {
            Some(output) if bursts::length(channels)? > 0 => {
                self.health.bursts.add(1);
                output.send(time, channels, || self.now)
            }
            _ => Ok(()),
        }
    }
}
