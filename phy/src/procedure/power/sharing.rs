//! How channels that overlap in time share a UE's power (TS 36.213 §5.1.1.1, §5.1.3.1, §5.1.5).

use std::cmp::Reverse;

use super::Sending;

/// Rounding must not make a channel at its limit exceed it.
const TOLERANCE: f32 = 1e-4;

/// Whether a channel lacks control information, lacks HARQ-ACK, is of the secondary group, and is a
/// PUSCH.
type Turn = (bool, bool, bool, bool);

/// The power that one channel asks for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub sending: Sending,
    pub is_secondary_group: bool,
    pub has_dmrs: bool,
    pub power_mw: f32,
    /// Its power at unit amplitude.
    pub unit_mw: f32,
    /// P_CMAX,c.
    pub carrier_limit_mw: f32,
}

impl Claim {
    fn is_srs(&self) -> bool {
        !self.sending.is_pusch() && !self.sending.is_pucch()
    }

    fn answers(&self) -> bool {
        self.sending.is_pucch() || self.sending.occasion.harq_ack_bits > 0
    }

    /// Its place in the list of §5.1.5, where the lowest is dropped first.
    fn standing(&self) -> impl Ord + use<> {
        let Self { sending, is_secondary_group, has_dmrs, .. } = *self;
        let kind = (self.answers(), Reverse(sending.length()), self.answers() || has_dmrs);
        (kind, !is_secondary_group, Reverse(sending.carrier), sending.is_pucch())
    }

    /// Channels of one length are served in this order, and those of one turn are scaled alike. With
    /// two PUCCH groups it is that of §5.1.4.1.
    fn turn(&self) -> Turn {
        let occasion = &self.sending.occasion;
        let has_control = self.answers() || occasion.ri_bits + occasion.cqi_bits > 0;
        (!has_control, !self.answers(), self.is_secondary_group, self.sending.is_pusch())
    }
}

/// Drops and scales `claims` until they keep to `limit_mw`. The HARQ-ACK of a 1 ms channel that is
/// dropped is already on the first short one of its group (§7.3).
pub(super) fn share(limit_mw: f32, claims: &mut [Option<Claim>]) {
    yield_to_own_pucch(claims);
    let is_channel = |claim: &Claim| !claim.is_srs();
    while total(claims, is_channel) > limit_mw * (1.0 + TOLERANCE) && has_mixed_lengths(claims) {
        let channels = claims.iter_mut().filter(|claim| claim.as_ref().is_some_and(is_channel));
        channels.min_by_key(|claim| claim.as_ref().map(Claim::standing)).map(Option::take);
    }

    let (mut left_mw, mut served) = (limit_mw, None);
    while let Some(turn) = next_turn(claims, served) {
        left_mw -= scale(claims, |claim| is_channel(claim) && claim.turn() == turn, left_mw);
        served = Some(turn);
    }
    // The other channels leave the SRS its symbol.
    scale(claims, Claim::is_srs, limit_mw);
    for claim in claims {
        claim.take_if(|claim| claim.power_mw <= 0.0);
    }
}

/// A PUSCH has what a PUCCH beside it leaves of their carrier's limit.
fn yield_to_own_pucch(claims: &mut [Option<Claim>]) {
    for index in 0..claims.len() {
        let Some(pusch) = claims[index].filter(|claim| claim.sending.is_pusch()) else { continue };
        let place = |claim: &Claim| (claim.sending.carrier, claim.sending.occasion.tti);
        let taken_mw =
            total(claims, |other| other.sending.is_pucch() && place(other) == place(&pusch));
        scale(&mut claims[index..=index], |_| true, pusch.carrier_limit_mw - taken_mw);
    }
}

fn has_mixed_lengths(claims: &[Option<Claim>]) -> bool {
    let channels = claims.iter().flatten().filter(|claim| !claim.is_srs());
    let mut lengths = channels.map(|claim| claim.sending.length());
    let first = lengths.next();
    lengths.any(|length| Some(length) != first)
}

fn next_turn(claims: &[Option<Claim>], served: Option<Turn>) -> Option<Turn> {
    let turns = claims.iter().flatten().filter(|claim| !claim.is_srs()).map(Claim::turn);
    turns.filter(|&turn| Some(turn) > served).min()
}

fn total(claims: &[Option<Claim>], counts: impl Fn(&Claim) -> bool) -> f32 {
    claims.iter().flatten().filter(|claim| counts(claim)).map(|claim| claim.power_mw).sum()
}

/// Scales the chosen claims by one factor so that they fit in `room_mw`, and returns their sum.
fn scale(claims: &mut [Option<Claim>], chosen: impl Fn(&Claim) -> bool, room_mw: f32) -> f32 {
    let wanted_mw = total(claims, &chosen);
    if wanted_mw <= room_mw * (1.0 + TOLERANCE) {
        return wanted_mw;
    }
    let factor = Some(room_mw / wanted_mw).filter(|&factor| factor > TOLERANCE).unwrap_or(0.0);
    let scaled = claims.iter_mut().flatten().filter(|claim| chosen(claim));
    scaled.for_each(|claim| claim.power_mw *= factor);
    factor * wanted_mw
}
