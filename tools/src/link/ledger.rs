//! Makes the link's data, and checks what arrives against it. The stations never see this.

use std::time::Instant;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use stti_phy::config::{Scenario, Traffic, TrafficModel};
use stti_phy::station::{BlockId, Direction, Event};

use super::packets::{Cargo, Queue};
use crate::journal::{Arrival, Counts, Journal};

/// The last block that a HARQ process was given.
struct Block {
    /// Draws its bytes again.
    rng: Xoshiro256PlusPlus,
    bytes: usize,
    delivered: bool,
    /// Its packets, until they are known to be delivered or lost.
    cargo: Option<Cargo>,
}

impl Block {
    fn holds(&self, payload: &[u8]) -> bool {
        let (mut rng, mut sent) = (self.rng.clone(), [0; 256]);
        let is_equal = |piece: &[u8]| {
            rng.fill_bytes(&mut sent[..piece.len()]);
            sent.starts_with(piece)
        };
        payload.len() == self.bytes && payload.chunks(256).all(is_equal)
    }
}

/// One direction of one UE. Each has its own generators, so the data does not depend on the order in
/// which the stations run.
pub struct Flow {
    pub traffic: Traffic,
    pub queue: Option<Queue>,
    /// These two are by carrier.
    pub counts: Vec<Counts>,
    blocks: Vec<[Option<Block>; BlockId::PROCESSES]>,
    rng: Xoshiro256PlusPlus,
}

impl Flow {
    pub fn backlog(&self) -> usize {
        match self.traffic.model {
            TrafficModel::FullBuffer => usize::MAX,
            _ => self.queue.as_ref().map_or(0, Queue::backlog),
        }
    }

    pub fn fill(&mut self, id: BlockId, payload: &mut [u8]) {
        // A block that is replaced before it has arrived never will.
        self.settle(id, None);
        let cargo = self.queue.as_mut().map(|queue| queue.take(payload.len()));
        self.blocks[id.carrier][id.process] =
            Some(Block { rng: self.rng.clone(), bytes: payload.len(), delivered: false, cargo });
        self.rng.fill_bytes(payload);
        self.counts[id.carrier].sent += 1;
    }

    fn deliver(&mut self, id: BlockId, payload: &[u8], now_us: f64) {
        let block = self.blocks[id.carrier][id.process].as_mut();
        let arrival = match block.filter(|block| block.holds(payload)) {
            None => Arrival::Corrupt,
            Some(Block { delivered: true, .. }) => Arrival::Duplicate,
            Some(block) => {
                block.delivered = true;
                self.settle(id, Some(now_us));
                Arrival::Good
            }
        };
        self.counts[id.carrier].note(arrival, payload);
    }

    fn settle(&mut self, id: BlockId, delivered_us: Option<f64>) {
        let block = self.blocks[id.carrier][id.process].as_mut();
        if let Some((queue, cargo)) = self.queue.as_mut().zip(block.and_then(|it| it.cargo.take()))
        {
            queue.settle(cargo, delivered_us);
        }
    }

    /// Over all carriers.
    pub fn total(&self) -> Counts {
        self.counts.iter().copied().sum()
    }
}

pub struct Ledger {
    pub journal: Journal,
    /// By UE and [`Direction`].
    pub flows: Vec<[Flow; 2]>,
    /// The air time that the stations have heard.
    now_us: f64,
}

impl Ledger {
    /// `traffic` is by UE and [`Direction`].
    pub fn new(scenario: &Scenario, traffic: &[[Traffic; 2]], seed: u64) -> Self {
        let [mut data, mut arrivals] =
            [1, 2].map(|purpose| Xoshiro256PlusPlus::seed_from_u64(seed.rotate_left(32) ^ purpose));
        let carriers = scenario.carriers();
        let mut flow = |traffic: Traffic| {
            let (rng, blocks) =
                (SeedableRng::from_rng(&mut arrivals), carriers * BlockId::PROCESSES);
            Flow {
                traffic,
                queue: traffic.model.has_packets().then(|| Queue::new(&traffic, blocks, rng)),
                counts: vec![Counts::default(); carriers],
                blocks: (0..carriers).map(|_| [const { None }; BlockId::PROCESSES]).collect(),
                rng: Xoshiro256PlusPlus::from_rng(&mut data),
            }
        };
        let flows = traffic.iter().map(|both| both.map(&mut flow)).collect();
        Self { journal: Journal::new(scenario), flows, now_us: 0.0 }
    }

    /// Lets packets arrive. A station that works ahead of the air sees no later ones, so its lead
    /// counts as its processing time.
    pub fn advance(&mut self, now_us: f64) {
        self.now_us = now_us;
        let queues = self.flows.iter_mut().flatten().filter_map(|flow| flow.queue.as_mut());
        queues.for_each(|queue| queue.advance(now_us));
    }

    pub fn flow(&mut self, rnti: u16, direction: Direction) -> &mut Flow {
        &mut self.flows[self.journal.index(rnti)][direction as usize]
    }

    /// Those of all UEs.
    pub fn flows(&self, direction: Direction) -> impl Iterator<Item = &Flow> + Clone {
        self.flows.iter().map(move |both| &both[direction as usize])
    }

    /// Takes an event of a station that `sends` one way, and was `handed` its samples then.
    pub fn note(&mut self, sends: Direction, event: &Event<'_>, handed: Instant) {
        self.journal.note(event, handed);
        match *event {
            Event::Retransmitted { block, .. } => {
                self.flow(block.rnti, sends).counts[block.carrier].retransmissions += 1
            }
            Event::Delivered { block, payload, .. } => {
                let now_us = self.now_us;
                self.flow(block.rnti, sends.opposite()).deliver(block, payload, now_us)
            }
            Event::GivenUp { block, direction, .. } => {
                self.flow(block.rnti, direction).settle(block, None)
            }
            Event::Connected { rnti, .. } => {
                let flows = &mut self.flows[self.journal.index(rnti)];
                flows.iter_mut().filter_map(|flow| flow.queue.as_mut()).for_each(Queue::open);
            }
            _ => {}
        }
    }
}
