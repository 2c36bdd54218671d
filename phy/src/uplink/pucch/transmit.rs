//! PUCCH and SPUCCH at the UE.

use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel};

use super::coding::Encoder;
use super::layout::{Context, MAX_WIDTH};
use super::plan::{Acknowledgement, Signal};
use super::{Layout, Plan, Refusal};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::uplink::{Content, Occasion};

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Transmitter {
    level: SimdLevel,
    encoder: Encoder,
}

impl Transmitter {
    pub fn new(level: SimdLevel, _cell: &CellConfig, _ue: &UeConfig) -> Self {
        Self { level, encoder: Encoder::new(level) }
    }

    /// Adds `content`, which is not empty, to the grid.
    pub fn map(
        &mut self,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
        content: &Content,
        amplitude: f32,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        let context = Context { level: self.level, cell, ue, tti: occasion.tti };
        let signal = Plan::signal(cell, ue, occasion, content)?;
        let data = match &signal {
            Signal::Symbol(choice) => &[choice.harq_ack.symbol()],
            Signal::Coded(coded) => {
                let [harq_ack, sr, _] = coded.fields;
                let head = content.harq_ack.iter().take(harq_ack);
                let message = head.chain((sr == 1).then_some(content.sr)).chain(content.cqi.iter());
                let beside = Acknowledgement::all(coded.beside, cell.tdd.is_some())
                    .find(|beside| beside.bits() == content.harq_ack)
                    .map_or(Complex32::ONE, Acknowledgement::symbol);
                self.encoder.encode(context, coded, &message.collect(), beside)
            }
        };

        let gain = amplitude / (signal.ports().len() as f32).sqrt();
        let mut values = [Complex32::ZERO; MAX_WIDTH];
        for (port, &resource) in signal.ports().iter().enumerate() {
            for layout in Layout::all(cell, ue, occasion.tti, resource) {
                for hop in &layout.hops {
                    for symbol in hop.symbols.clone() {
                        let elements = &mut grid.row_mut(port, symbol)[hop.subcarriers()];
                        layout.waveform(context, symbol, data, &mut values[..elements.len()]);
                        zip(elements, &values)
                            .for_each(|(element, value)| *element += gain * value);
                    }
                }
            }
        }
        Ok(())
    }
}
