//! Makes the link's data, and checks what arrives against it. The stations never see this.

use hdrhistogram::Histogram;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use serde::Serialize;
use stti_phy::config::Scenario;
use stti_phy::procedure::HARQ_PROCESSES;
use stti_phy::station::{BlockId, Direction};

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// New blocks.
    pub sent: u64,
    pub delivered: u64,
    /// Delivered with other bytes than were sent.
    pub corrupt: u64,
    /// Delivered a second time.
    pub duplicates: u64,
    pub retransmissions: u64,
    #[serde(skip)]
    pub delivered_bits: u64,
}

impl std::ops::Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            delivered: self.delivered + other.delivered,
            corrupt: self.corrupt + other.corrupt,
            duplicates: self.duplicates + other.duplicates,
            retransmissions: self.retransmissions + other.retransmissions,
            delivered_bits: self.delivered_bits + other.delivered_bits,
        }
    }
}

/// For nanoseconds. Recording in it allocates nothing.
pub fn turnaround_histogram() -> Histogram<u64> {
    Histogram::new_with_bounds(1, 10_000_000_000, 3).expect("the bounds are valid")
}

/// The last block that a HARQ process was given.
#[derive(Clone, Default)]
struct Block {
    payload: Vec<u8>,
    delivered: bool,
}

/// One direction of one UE. Each has its own generator, so the data does not depend on the order in
/// which the stations run.
pub struct Flow {
    pub counts: Counts,
    rng: Xoshiro256PlusPlus,
    blocks: [Block; HARQ_PROCESSES],
}

pub struct Account {
    pub rnti: u16,
    /// By [`Direction`].
    pub flows: [Flow; 2],
    /// The subframe of the run in which the base station first heard the UE.
    pub connected_ms: Option<u64>,
    /// Its latest timing advance in units of T_s, and how many commands have followed the first.
    pub timing_advance: Option<usize>,
    pub timing_commands: u64,
}

pub struct Ledger {
    pub accounts: Vec<Account>,
    /// How often a UE has locked to the cell.
    pub locked: usize,
    /// The sum of the downlink's HARQ round trips in samples, and their number.
    pub round_trips: (u64, u64),
    pub turnaround_ns: Histogram<u64>,
}

impl Flow {
    pub fn fill(&mut self, block: BlockId, payload: &mut [u8]) {
        self.rng.fill_bytes(payload);
        let kept = &mut self.blocks[block.process];
        payload.clone_into(&mut kept.payload);
        kept.delivered = false;
        self.counts.sent += 1;
    }

    pub fn deliver(&mut self, block: BlockId, payload: &[u8]) {
        let kept = &mut self.blocks[block.process];
        if kept.payload != payload {
            self.counts.delivered += 1;
            self.counts.corrupt += 1;
        } else if std::mem::replace(&mut kept.delivered, true) {
            self.counts.duplicates += 1;
        } else {
            self.counts.delivered += 1;
            self.counts.delivered_bits += 8 * payload.len() as u64;
        }
    }
}

impl Ledger {
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed.rotate_left(32) ^ 1);
        let mut flow = || Flow {
            counts: Counts::default(),
            rng: Xoshiro256PlusPlus::from_rng(&mut seeds),
            blocks: Default::default(),
        };
        let accounts = scenario.ues().iter().map(|ue| Account {
            rnti: ue.rnti(),
            flows: [flow(), flow()],
            connected_ms: None,
            timing_advance: None,
            timing_commands: 0,
        });
        let turnaround_ns = turnaround_histogram();
        Self { accounts: accounts.collect(), locked: 0, round_trips: (0, 0), turnaround_ns }
    }

    pub fn account(&mut self, rnti: u16) -> &mut Account {
        self.accounts
            .iter_mut()
            .find(|account| account.rnti == rnti)
            .expect("stations name the scenario's UEs")
    }

    pub fn flow(&mut self, rnti: u16, direction: Direction) -> &mut Flow {
        &mut self.account(rnti).flows[direction as usize]
    }

    /// Over all UEs.
    pub fn total(&self, direction: Direction) -> Counts {
        let all = self.accounts.iter().map(|account| account.flows[direction as usize].counts);
        all.fold(Counts::default(), |sum, one| sum + one)
    }
}
