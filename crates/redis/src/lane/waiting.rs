//! A request's way to its permit.

use std::cmp::Reverse;
use std::task::{Poll, Waker};
use std::time::Duration;

use baton_sync::throttle::limiter::RequestOptions;
use baton_sync::{ThrottleError, ThrottlePermit};

use super::{Lane, Place, Stage, Ticket, TicketId, Turn, after};
use crate::FleetError;
use crate::settings::Amounts;

/// How long a grant waits to be polled. It doubles at each lapse, so that a slow executor still gets through.
const GRACE: Duration = Duration::from_millis(100);

impl Lane {
    pub(crate) fn join(
        &mut self,
        id: TicketId,
        cost: Amounts,
        options: &RequestOptions,
        is_try: bool,
        turn: &mut Turn<'_>,
    ) {
        let max_wait = if is_try { Some(Duration::ZERO) } else { turn.settings.max_wait };
        let ticket = Ticket {
            stage: Stage::Lapsed,
            place: Place {
                urgency: Reverse(options.priority),
                seniority: options.seniority.map_or(id.0, u64::from),
                id,
            },
            refundable: cost.clone(),
            cost,
            transit: turn.settings.max_transit.unwrap_or(options.max_transit),
            gives_up_at: max_wait.map(|wait| after(turn.now, wait)),
            is_try,
            lapses: 0,
            deadline: None,
            waker: None,
            local: None,
        };
        self.tickets.insert(id, ticket);
    }

    /// Ready once the request is granted. One that is new or has lapsed takes its place in the queue.
    pub(crate) fn poll_granted(
        &mut self,
        id: TicketId,
        waker: &Waker,
        turn: &mut Turn<'_>,
    ) -> Poll<Result<(), FleetError>> {
        // The process may have been frozen, and then a grant is older than it looks.
        self.tick(turn);
        let former = self.ticket(id).waker.take();
        turn.aftermath.replaced.extend(former);
        if matches!(self.ticket(id).stage, Stage::Lapsed) {
            self.enqueue(id, turn);
        }
        let ticket = self.ticket(id);
        ticket.waker = Some(waker.clone());
        match &ticket.stage {
            Stage::Waiting => Poll::Pending,
            Stage::Refused(error) => Poll::Ready(Err(error.clone())),
            _ => Poll::Ready(Ok(())),
        }
    }

    /// Has a granted request leave. Returns its seniority, or `None` if the grant has lapsed.
    pub(crate) fn take_up(&mut self, id: TicketId, turn: &mut Turn<'_>) -> Option<u64> {
        self.tick(turn);
        let ticket =
            self.tickets.get_mut(&id).filter(|ticket| matches!(ticket.stage, Stage::Granted))?;
        ticket.stage = Stage::InTransit;
        turn.aftermath.replaced.extend(ticket.waker.take());
        let (seniority, arrived_by) = (ticket.place.seniority, after(turn.now, ticket.transit));
        self.set_deadline(id, Some(arrived_by));
        self.tick(turn);
        Some(seniority)
    }

    fn enqueue(&mut self, id: TicketId, turn: &mut Turn<'_>) {
        let ticket = self.ticket(id);
        ticket.stage = Stage::Waiting;
        let (place, gives_up_at) = (ticket.place, ticket.gives_up_at);
        self.queue.insert(place);
        self.set_deadline(id, gives_up_at);
        // Behind a waiter that Redis knows of, it is asked for along with that one.
        if !self.is_held_up || self.queue.first() == Some(&place) {
            self.call_soon(Duration::ZERO, turn);
        }
        self.fall_back(turn);
        self.hold_to_bounds(turn);
    }

    /// Whether those in the queue wait for more than Redis's answer.
    fn must_wait(&self) -> bool {
        self.is_held_up || self.failure().is_some()
    }

    /// Refuses those past `max_queue`, from the back, and those past `max_wait`.
    pub(super) fn hold_to_bounds(&mut self, turn: &mut Turn<'_>) {
        if !self.must_wait() {
            return;
        }
        self.forget_overdue_that_left();
        for id in std::mem::take(&mut self.overdue) {
            self.time_out(id, turn);
        }
        while let Some(last) =
            self.queue.last().filter(|_| self.queue.len() > turn.settings.max_queue)
        {
            self.refuse(last.id, self.blame(ThrottleError::QueueFull, turn), turn);
        }
    }

    pub(super) fn forget_overdue_that_left(&mut self) {
        let is_waiting = |ticket: &Ticket| matches!(ticket.stage, Stage::Waiting);
        self.overdue.retain(|id| self.tickets.get(id).is_some_and(is_waiting));
    }

    pub(super) fn time_out(&mut self, id: TicketId, turn: &mut Turn<'_>) {
        if !self.must_wait() && matches!(self.ticket(id).stage, Stage::Waiting) {
            return self.overdue.push(id);
        }
        let refusal = match self.ticket(id).is_try {
            true => ThrottleError::NotReady { retry_after: self.wait_hint(turn.now) },
            false => ThrottleError::TimedOut,
        };
        self.refuse(id, self.blame(refusal, turn), turn);
    }

    /// With no fallback, it is not the limits that keep a request waiting while Redis is down.
    fn blame(&self, refusal: ThrottleError, turn: &Turn<'_>) -> FleetError {
        self.failure()
            .filter(|_| turn.settings.fallback.is_none())
            .cloned()
            .unwrap_or(refusal.into())
    }

    pub(super) fn grant(
        &mut self,
        id: TicketId,
        local: Option<ThrottlePermit>,
        turn: &mut Turn<'_>,
    ) {
        let ticket = self.tickets.get_mut(&id).expect("only a waiter is granted");
        (ticket.stage, ticket.local) = (Stage::Granted, local);
        turn.aftermath.wake.extend(ticket.waker.clone());
        self.queue.remove(&ticket.place);
        self.held += 1;
        self.open.add(&ticket.cost);
        let grace =
            GRACE.saturating_mul(2u32.saturating_pow(ticket.lapses)).min(turn.settings.renewal());
        self.set_deadline(id, Some(turn.now + grace));
    }

    pub(super) fn lapse(&mut self, id: TicketId, turn: &mut Turn<'_>) {
        self.withdraw(id, Stage::Lapsed, turn);
        let ticket = self.ticket(id);
        ticket.lapses += 1;
        let gives_up_at = ticket.gives_up_at.filter(|_| !ticket.is_try);
        self.set_deadline(id, gives_up_at);
    }

    pub(super) fn refuse(&mut self, id: TicketId, error: FleetError, turn: &mut Turn<'_>) {
        self.withdraw(id, Stage::Refused(error), turn);
        turn.aftermath.wake.extend(self.ticket(id).waker.take());
    }

    /// Refuses everyone who has yet to leave.
    pub(crate) fn refuse_all(&mut self, error: &FleetError, turn: &mut Turn<'_>) {
        let is_here = |ticket: &Ticket| {
            matches!(ticket.stage, Stage::Waiting | Stage::Granted | Stage::Lapsed)
        };
        let ids: Vec<_> =
            self.tickets.iter().filter(|(_, ticket)| is_here(ticket)).map(|(&id, _)| id).collect();
        ids.into_iter().for_each(|id| self.refuse(id, error.clone(), turn));
    }

    /// Gives up a request's place or its grant. It is charged nothing.
    pub(super) fn withdraw(&mut self, id: TicketId, stage: Stage, turn: &mut Turn<'_>) {
        self.set_deadline(id, None);
        let ticket = self.tickets.get_mut(&id).expect("its deadline was just cleared");
        turn.aftermath.release.extend(ticket.local.take());
        let must_tell = match std::mem::replace(&mut ticket.stage, stage) {
            Stage::Granted => {
                self.held -= 1;
                self.open.remove(&ticket.cost);
                true
            }
            Stage::Waiting => {
                let (place, cost) = (ticket.place, ticket.cost.clone());
                let was_front = self.queue.first() == Some(&place);
                self.queue.remove(&place);
                was_front
                    && self.queue.first().is_none_or(|next| self.tickets[&next.id].cost != cost)
            }
            _ => false,
        };
        self.is_held_up &= !self.queue.is_empty();
        if must_tell {
            self.call_soon(Duration::ZERO, turn);
        }
    }
}
