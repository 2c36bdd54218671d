//! PUSCH at the UE (TS 36.211 §5.3).

use std::iter::zip;

use stti_dsp::transform_precoding::{self, TransformPrecoder};
use stti_dsp::{Complex32, Planes, SimdLevel, base_sequence, gold, modulation, precoding};

use super::control::{Mapper, arrange_ri};
use super::dmrs::Pilot;
use super::interleaver::{self, SPARE_BYTES};
use super::multiplex::{CQI_EIGHTHS, Multiplex};
use super::{DmrsSharing, Refusal, Transmission, max_block_bits, max_symbols};
use crate::carrier::PRB_SUBCARRIERS;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::transport::{Encoder, Segmentation};
use crate::uplink::{Content, Occasion, uci};

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Transmitter {
    level: SimdLevel,
    sharing: DmrsSharing,
    encoder: Encoder,
    control: Mapper,
    transform: TransformPrecoder,
    cqi: Box<[u8]>,
    data: Box<[u8]>,
    interleaved: Box<[u8]>,
    symbols: Box<[Complex32]>,
    layers: Planes,
}

impl Transmitter {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let (bandwidth, symbols) = (cell.carrier.bandwidth, max_symbols(cell, ue));
        // A symbol has a byte at most.
        let bytes = || vec![0; symbols + SPARE_BYTES].into();
        Self {
            level,
            sharing: DmrsSharing::default(),
            encoder: Encoder::new(level, max_block_bits(cell, ue)),
            control: Mapper::new(level, symbols),
            transform: TransformPrecoder::forward(level, bandwidth.prbs()),
            cqi: bytes(),
            data: bytes(),
            interleaved: bytes(),
            symbols: vec![Complex32::ZERO; symbols].into(),
            layers: Planes::new(ue.ul_ports, bandwidth.subcarriers()),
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
        amplitude: f32,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        let pusch = &Transmission::of(cell, ue, occasion)?;
        if 8 * content.payload.len() != pusch.block_bits {
            return Err(Refusal::Payload);
        }
        if (content.ri.len(), content.cqi.len()) != (occasion.ri_bits, occasion.cqi_bits)
            || ![0, occasion.harq_ack_bits].contains(&content.harq_ack.len())
        {
            return Err(Refusal::ControlBits);
        }
        if self.sharing.admit(pusch)? {
            self.map_dmrs(pusch, amplitude, grid);
        }
        self.modulate(pusch, &Multiplex::of(pusch, occasion), content);

        let (width, layers) = (pusch.subcarriers().len(), pusch.layers);
        for (symbol, column) in
            zip(pusch.data_symbols(), self.symbols.chunks_exact_mut(layers * width))
        {
            let mut send = |layer, values: &mut [Complex32]| {
                let gain = amplitude * self.transform.transform_unscaled(values);
                for (port, weight) in pusch.precoder.ports(layer) {
                    let row = &mut grid.row_mut(port, symbol)[pusch.subcarriers()];
                    transform_precoding::map(self.level, weight * gain, values, row);
                }
            };
            if layers == 1 {
                send(0, column);
            } else {
                let split = &mut self.layers.views_mut(0..width)[..layers];
                precoding::split_layers(self.level, column, split);
                zip(0.., split).for_each(|(layer, values)| send(layer, values));
            }
        }
        Ok(())
    }

    /// §5.5.2.1.2. Each layer is put on its comb and then precoded.
    pub fn map_dmrs(&mut self, pusch: &Transmission, amplitude: f32, grid: &mut Grid) {
        let width = pusch.subcarriers().len();
        for (slot, symbol) in pusch.dmrs.symbols().enumerate() {
            for layer in 0..pusch.layers {
                let Pilot { sequence, comb, gain } = pusch.dmrs.pilot(slot, layer);
                let values = &mut self.symbols[..if comb.is_some() { width / 2 } else { width }];
                base_sequence::generate(self.level, sequence, values);
                for (port, weight) in pusch.precoder.ports(layer) {
                    let row = &mut grid.row_mut(port, symbol)[pusch.subcarriers()];
                    let weight = weight * (gain * amplitude);
                    match comb {
                        None => transform_precoding::map(self.level, weight, values, row),
                        Some(comb) => zip(row.chunks_exact_mut(2), &*values)
                            .for_each(|(pair, value)| pair[comb] += weight * value),
                    }
                }
            }
        }
    }

    /// From `content` to the modulation symbols of all layers (TS 36.212 §5.2.2; §5.3.1, §5.3.2).
    fn modulate(&mut self, pusch: &Transmission, multiplex: &Multiplex, content: &Content) {
        if multiplex.data_entries > 0 {
            self.encoder.encode(&pusch.codeword(multiplex), content.payload, &mut self.data);
        }
        if multiplex.cqi_entries > 0 {
            let bits = multiplex.cqi_entries * pusch.entry_bits();
            multiplex.cqi_code.encode(self.level, &content.cqi, &mut self.cqi, bits);
        }
        let bits = &mut self.interleaved[..pusch.channel_bits() / 8];
        interleaver::interleave(pusch, multiplex, [&self.cqi, &self.data], bits);
        gold::scramble(self.level, pusch.c_init, bits);
        let symbols = &mut self.symbols[..pusch.channel_bits() / pusch.modulation.bits()];
        modulation::modulate(self.level, pusch.modulation, bits, symbols);

        if content.ri.len() + content.harq_ack.len() > 0 {
            self.control.start(pusch);
        }
        for (region, bits) in
            [(multiplex.ri, &arrange_ri(&content.ri)), (multiplex.harq_ack, &content.harq_ack)]
        {
            if !bits.is_empty() {
                self.control
                    .symbols(pusch, region, bits)
                    .for_each(|(index, value)| symbols[index] = value);
            }
        }
    }
}

impl Transmission {
    /// BPRE and β_offset, by which its power goes (TS 36.213 §5.1.1.1). Without a block, they are
    /// those of a report of `cqi_bits`.
    pub fn load(&self, cqi_bits: usize) -> (f32, f32) {
        let elements = (self.initial.rb_count * PRB_SUBCARRIERS * self.initial.data_symbols) as f32;
        if self.block_bits == 0 {
            let bits = cqi_bits + if cqi_bits > 11 { uci::CRC_BITS } else { 0 };
            return (bits as f32 / elements, CQI_EIGHTHS[self.offsets.cqi] as f32 / 8.0);
        }
        let blocks = Segmentation::new(self.block_bits);
        let bits: usize = (0..blocks.count).map(|r| blocks.size(r).bits()).sum();
        (bits as f32 / elements, 1.0)
    }
}
