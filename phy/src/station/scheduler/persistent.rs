//! When the default scheduler activates and releases semi-persistent scheduling.

use super::{Feedback, Outcome};
use crate::station::{Direction, Offer, Persistence, Planner, Request};

/// An MCS that cannot follow the channel must leave room: its code rate counts this much higher.
const MARGIN: f32 = 1.25;
/// The weight of one result in the share of failures, and the share at which the MCS is lowered.
const WEIGHT: f32 = 0.1;
const MOST_FAILURES: f32 = 0.4;
/// What is then left of the bits per resource element.
const BACK_OFF: f32 = 0.7;

/// For one UE and direction.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Keeper {
    /// The bits per resource element of the last activation, and the most that the next may have.
    efficiency: f32,
    limit: Option<f32>,
    failures: f32,
    /// A DCI may serve it before the TTI for an activation comes.
    has_seen_data: bool,
}

impl Keeper {
    /// Activates once there is data. An MCS that fails too often is released, to come back lower.
    pub fn keep(
        &mut self,
        planner: &mut Planner<'_>,
        (ue, direction): (usize, Direction),
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) {
        let efficiency = |offer: &Offer| offer.code_rate * offer.modulation_bits as f32;
        if self.failures > MOST_FAILURES {
            (self.limit, self.failures) = (Some(BACK_OFF * self.efficiency), 0.0);
            planner.release(ue, direction);
        }
        if planner.persistence(ue, direction) != Some(Persistence::Inactive) {
            return;
        }
        self.has_seen_data |= planner.backlog(ue, direction) > 0;
        if self.has_seen_data {
            let suits = |offer: &Offer| {
                self.limit.is_none_or(|limit| efficiency(offer) <= limit)
                    && accept(&Offer { code_rate: MARGIN * offer.code_rate, ..*offer })
            };
            if let Some(offer) = planner.activate(ue, direction, request, &suits) {
                (self.efficiency, self.has_seen_data) = (efficiency(&offer), false);
            }
        }
    }

    pub fn update(&mut self, feedback: &Feedback) {
        if feedback.first && matches!(feedback.outcome, Outcome::Ack | Outcome::Nack) {
            self.failures +=
                WEIGHT * (f32::from(feedback.outcome == Outcome::Nack) - self.failures);
        }
    }
}
