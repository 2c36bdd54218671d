//! Turns what has been heard into the state of the HARQ processes, and tells the scheduler.

use super::Core;
use crate::procedure::{Assignment, Persistent, Scheduled};
use crate::station::base::{Harq, State};
use crate::station::{Direction, Event, Feedback, Host, Outcome, Persistence};
use crate::time::Tti;

/// After this many unanswered DCIs in a row, a UE is left alone until it asks again.
const MAX_SILENCES: usize = 48;

impl Core {
    /// Takes a scheduling request, or the first message of random access.
    pub(super) fn take_request(
        &mut self,
        ue: usize,
        tti: Tti,
        snr_db: Option<f32>,
        host: &mut dyn Host,
    ) {
        let client = &mut self.base.clients[ue];
        client.backlog.request(client.occasions.covered(Direction::Uplink));
        if !std::mem::replace(&mut client.connected, true) {
            self.listeners[ue].silences = 0;
            self.scheduler.connected(ue, snr_db.unwrap_or_default());
            host.event(Event::Connected { rnti: client.aggregate.rnti(), tti });
        }
    }

    /// Concludes the assignments that `group` was to answer in `tti`.
    pub(super) fn conclude_answers(
        &mut self,
        ue: usize,
        group: usize,
        tti: Tti,
        host: &mut dyn Host,
    ) {
        for index in 0..self.base.clients[ue].agenda.assignments.len() {
            let client = &mut self.base.clients[ue];
            let assignment @ Assignment { carrier, timeline, answer, process, ack, .. } =
                client.agenda.assignments[index];
            if answer == tti && client.aggregate[carrier].group == group {
                let outcome = match ack {
                    Some(true) => Outcome::Ack,
                    Some(false) => Outcome::Nack,
                    None => Outcome::Silence,
                };
                let feedback =
                    Feedback::new((ue, carrier), Direction::Downlink, timeline.downlink(), outcome);
                let standing = client.occasions.of(Direction::Downlink);
                if (standing.state, standing.awaited)
                    == (Persistence::Activating, Some(assignment.first))
                    && carrier == 0
                {
                    self.scheduler.feedback(&Feedback { persistent: true, ..feedback });
                }
                if assignment.configured || assignment.blockless {
                    client.occasions.answered(&assignment);
                }
                if !assignment.blockless {
                    self.conclude(feedback, process, timeline.reaction(tti), host);
                }
            }
        }
    }

    pub(super) fn conclude_pusch(
        &mut self,
        ue: usize,
        pusch: &Scheduled,
        (mut outcome, snr_db): (Outcome, Option<f32>),
        host: &mut dyn Host,
    ) {
        // An occasion may be empty, and its block has failed only after the last repetition.
        let client = &mut self.base.clients[ue];
        if pusch.grant.persistent == Some(Persistent::Occasion) {
            let (first, is_last) = client.occasions.bundle(pusch.tti);
            if is_last {
                client.end_occasion(first);
            }
            let process = client.links[0].uplink[pusch.process()];
            let is_open = process.state == State::InFlight
                && process.block.is_some_and(|it| it.first == first);
            outcome = match outcome {
                Outcome::Ack if is_open => Outcome::Ack,
                _ if is_open && is_last => Outcome::Nack,
                _ => return,
            };
            // Such a UE sends no scheduling request.
            if outcome == Outcome::Ack && !client.connected {
                self.take_request(ue, pusch.tti, snr_db, host);
            }
        }
        let feedback =
            Feedback::new((ue, pusch.carrier), Direction::Uplink, pusch.tti.length(), outcome);
        let ready = pusch.timeline.reaction(pusch.tti);
        if outcome != Outcome::Silence {
            self.base.clients[ue].links[pusch.carrier].uplink.hear(pusch.process(), pusch.tti);
        }
        self.conclude(Feedback { snr_db, ..feedback }, pusch.process(), ready, host);
    }

    /// The process may be used again from downlink TTI `ready` on.
    fn conclude(
        &mut self,
        mut feedback: Feedback,
        process: usize,
        ready: Tti,
        host: &mut dyn Host,
    ) {
        fn update<T: Copy>(
            harq: &mut Harq<T>,
            process: usize,
            ready: Tti,
            it: &mut Feedback,
        ) -> bool {
            (it.first, it.limited) = (harq[process].heard == 0, harq[process].limited);
            harq.conclude(process, it.outcome, ready)
        }
        let Feedback { ue, carrier, direction, outcome, .. } = feedback;
        let (client, silences) = (&mut self.base.clients[ue], &mut self.listeners[ue].silences);
        feedback.persistent = client.reserved(carrier, direction).contains(&process);
        let link = &mut client.links[carrier];
        let is_given_up = match direction {
            Direction::Downlink => update(&mut link.downlink, process, ready, &mut feedback),
            Direction::Uplink => update(&mut link.uplink, process, ready, &mut feedback),
        };
        // A secondary carrier can fail alone.
        *silences = match outcome {
            Outcome::Silence => *silences + usize::from(carrier == 0),
            Outcome::Stopped => *silences,
            Outcome::Ack | Outcome::Nack => 0,
        };
        client.connected &= *silences < MAX_SILENCES;
        self.scheduler.feedback(&feedback);
        host.event(Event::Concluded(feedback));
        if is_given_up {
            // A grant shows whether the UE is still there, and replaces any lost buffer status report.
            client.backlog.request(client.occasions.covered(Direction::Uplink));
            host.event(Event::GivenUp { block: client.block(carrier, process), direction });
        }
    }
}
