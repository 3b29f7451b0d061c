//! The operations on a throttle. Each changes something, and then passes the baton.

mod arrivals;
mod permits;
mod settings;

use std::sync::Arc;

pub(crate) use arrivals::{Intent, Pass, Progress};

use super::next::{Circumstances, GRACE, Move};
use super::queue::{Standing, TicketId};
use super::{Admission, Crowd, Deadlines};
use crate::throttle::ThrottleError;
use crate::throttle::gate::{Bell, Bells, Gate};

/// A queue that has emptied keeps room for this many, so that waiting allocates nothing.
const WARM_TICKETS: usize = 1024;

/// Everything that one operation may touch, all of it locked and brought up to the present time.
pub(crate) struct Desk<'a> {
    pub(crate) own: &'a mut Admission,
    /// Whose `own` is. Bells that call for another look at it point here.
    pub(crate) gate: &'a Arc<Gate>,
    pub(crate) is_key: bool,
    pub(crate) shared: Option<(&'a mut Admission, &'a Arc<Gate>)>,
    pub(crate) crowd: Option<&'a mut Crowd>,
    /// To be rung once the locks are released.
    pub(crate) bells: &'a mut Bells,
}

impl Desk<'_> {
    /// Makes every move that is due.
    #[inline]
    pub(crate) fn pass_the_baton(&mut self) {
        self.make_moves(None);
    }

    /// Makes the moves that time alone has made due.
    #[inline]
    pub(crate) fn catch_up(&mut self) {
        if let Some(mut shared) = self.shared_desk() {
            shared.catch_up_alone();
        }
        self.catch_up_alone();
    }

    #[inline]
    fn catch_up_alone(&mut self) {
        if self.own.now() >= self.own.deadlines.limits.min(self.own.deadlines.grace) {
            self.pass_the_baton();
        }
    }

    pub(super) fn make_moves(&mut self, back_from_lapse: Option<TicketId>) {
        let mut circumstances = Circumstances { back_from_lapse, waits_for_shared: None };
        let mut has_had_a_turn = false;
        self.own.deadlines = loop {
            let Some(queue) = self.own.queue.as_deref() else { break Deadlines::NONE };
            match self.own.next(queue, circumstances) {
                Move::Invite(id) => {
                    match self.ask_shared(id, back_from_lapse == Some(id), &mut has_had_a_turn) {
                        Ok(true) => self.invite(id),
                        Ok(false) => circumstances.waits_for_shared = Some(id),
                        Err(error) => self.refuse(id, error),
                    }
                }
                Move::Lapse(id) => {
                    self.own.stand(id, Standing::Lapsed);
                    self.bench_proxy(id);
                }
                Move::Recall(id) => {
                    self.own.stand(id, Standing::Returned);
                    self.bench_proxy(id);
                    // What it held at the shared throttle may be what the front waits for.
                    circumstances.waits_for_shared = None;
                }
                Move::TimeOut(id) => self.refuse(id, ThrottleError::TimedOut),
                Move::Rest(deadlines) => break deadlines,
            }
        };
        if self.shared.is_some() {
            self.square_with_shared(circumstances.waits_for_shared);
        }
        if self.own.queued() == 0 {
            self.tidy_up();
        }
    }

    #[inline]
    fn invite(&mut self, id: TicketId) {
        self.own.stand(id, Standing::Invited { until: self.own.now().saturating_add(GRACE) });
        self.ring(id);
    }

    pub(super) fn refuse(&mut self, id: TicketId, error: ThrottleError) {
        self.end_wait(id);
        self.own.stand(id, Standing::Refused(error));
        self.own.tally.refusals.count(error);
        self.ring(id);
    }

    #[inline]
    pub(super) fn ring(&mut self, id: TicketId) {
        if let Some(bell) = self.own.queue()[id].bell.take() {
            self.bells.push(bell);
        }
    }

    /// Takes a ticket out for good, and returns its bell. The caller passes the baton.
    #[inline]
    pub(super) fn remove(&mut self, id: TicketId) -> Option<Bell> {
        if !matches!(self.own.queue()[id].standing(), Standing::Refused(_)) {
            self.end_wait(id);
        }
        self.own.remove(id)
    }

    /// Gives up what a ticket has beside its place in the queue.
    #[inline]
    fn end_wait(&mut self, id: TicketId) {
        let ticket = &mut self.own.queue()[id];
        let (seat, arrived) = (ticket.seat.take(), ticket.arrived);
        self.own.tally.count_wait(self.own.now() - arrived);
        if let Some((crowd, seat)) = self.crowd.as_mut().zip(seat) {
            crowd.vacate(seat);
        }
        if self.shared.is_some() {
            self.withdraw_proxy(id);
        }
    }

    fn tidy_up(&mut self) {
        let warm = if self.is_key { 0 } else { WARM_TICKETS };
        self.own.queue.take_if(|queue| queue.is_vacant() && queue.capacity() > warm);
        if let Some(idle) = self.own.idle.take_if(|_| self.own.ledger.in_flight == 0) {
            self.bells.push(Bell::Idle(idle));
        }
    }
}
