//! PUSCH at the UE (TS 36.211 §5.3).

use std::iter::zip;

use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, SimdLevel, base_sequence, gold, modulation};

use super::harq_ack::Field;
use super::{DmrsSharing, MOST_DATA_SYMBOLS, Transmission, interleaver, max_block_bits};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;

use super::Refusal;
use crate::transport::Encoder;
use crate::uplink::{Content, Occasion};

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Transmitter {
    level: SimdLevel,
    sharing: DmrsSharing,
    encoder: Encoder,
    precoder: TransformPrecoder,
    coded: Box<[u8]>,
    interleaved: Box<[u8]>,
    symbols: Box<[Complex32]>,
}

impl Transmitter {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let bandwidth = cell.carrier.bandwidth;
        // A symbol has a byte at most.
        let symbols = MOST_DATA_SYMBOLS * bandwidth.subcarriers();
        Self {
            level,
            sharing: DmrsSharing::default(),
            encoder: Encoder::new(level, max_block_bits(cell, ue)),
            precoder: TransformPrecoder::forward(level, bandwidth.prbs()),
            coded: vec![0; symbols + 1].into(),
            interleaved: vec![0; symbols].into(),
            symbols: vec![Complex32::ZERO; symbols].into(),
        }
    }

    pub fn sharing(&self) -> &DmrsSharing {
        &self.sharing
    }

    pub fn map(
        &mut self,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
        content: &Content,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        let pusch = &Transmission::of(cell, ue, occasion)?;
        if 8 * content.payload.len() != pusch.block_bits {
            return Err(Refusal::Payload);
        }
        let width = pusch.subcarriers().len();
        let mut add = |symbol, values: &[Complex32]| {
            let elements = &mut grid.row_mut(0, symbol)[pusch.subcarriers()];
            zip(elements, values).for_each(|(element, value)| *element += value);
        };
        if let Some(symbol) = self.sharing.admit(pusch)? {
            base_sequence::generate(self.level, pusch.dmrs, &mut self.symbols[..width]);
            add(symbol, &self.symbols[..width]);
        }

        self.encoder.encode(&pusch.codeword(), content.payload, &mut self.coded);
        let bits = &mut self.interleaved[..pusch.channel_bits() / 8];
        interleaver::interleave(pusch, &self.coded, bits);
        gold::scramble(self.level, pusch.c_init, bits);
        let symbols = &mut self.symbols[..pusch.data_symbol_count() * width];
        modulation::modulate(self.level, pusch.modulation, bits, symbols);
        if !content.harq_ack.is_empty() {
            let field = Field::new(self.level, pusch, content.harq_ack.len(), &mut self.coded);
            for (place, value) in zip(field.places(), field.values(content.harq_ack)) {
                symbols[place] = value;
            }
        }
        for (symbol, values) in zip(pusch.data_symbols(), symbols.chunks_exact_mut(width)) {
            self.precoder.transform(values);
            add(symbol, values);
        }
        Ok(())
    }
}
