//! What a request does once it has left.

use std::sync::Arc;
use std::time::Duration;

use super::{Lane, Stage, TicketId, Turn, after};
use crate::settings::Amounts;

/// While nobody waits, news is kept this long, so that it can go with the next request's call.
const NEWS_DELAY: Duration = Duration::from_millis(2);

/// The release of a slot that this replica does not limit matters only to replicas that do.
const SLOT_DELAY: Duration = Duration::from_millis(250);

impl Lane {
    fn tell(&mut self, turn: &Turn<'_>) {
        let is_awaited =
            !self.queue.is_empty() || self.seen.as_ref().is_some_and(|seen| seen.others_wait);
        self.call_soon(if is_awaited { Duration::ZERO } else { NEWS_DELAY }, turn);
    }

    /// Ends a request's transit, if it is in transit.
    pub(crate) fn date(&mut self, id: TicketId, turn: &mut Turn<'_>) {
        let Some(ticket) =
            self.tickets.get_mut(&id).filter(|ticket| matches!(ticket.stage, Stage::InTransit))
        else {
            return;
        };
        self.open.remove(&ticket.cost);
        let dating = match &mut ticket.local {
            // What the fallback let through is never refunded, so nobody will set this.
            Some(local) => {
                local.answered();
                self.news.dated_alone.add(&ticket.cost);
                Arc::default()
            }
            None => {
                self.news.dated.add(&ticket.cost);
                Arc::clone(&self.news.dating)
            }
        };
        ticket.stage = Stage::Dated(dating);
        self.set_deadline(id, None);
        if turn.settings.meters.is_empty() {
            self.call_soon(SLOT_DELAY, turn)
        } else {
            self.tell(turn)
        }
    }

    /// Corrects what a request counts for against one measure. Without a `name`, the request ends next.
    pub(crate) fn settle(
        &mut self,
        id: TicketId,
        (measure, name): (usize, Option<&'static str>),
        actual: u64,
        turn: &mut Turn<'_>,
    ) {
        self.date(id, turn);
        let ticket = self.tickets.get_mut(&id).expect("a permit has a ticket");
        let Stage::Dated(dating) = &ticket.stage else { return };
        let (charged, actual) = (ticket.cost.of(measure), actual.min(Amounts::MOST));
        let (saving, excess) = (
            charged.saturating_sub(actual).min(ticket.refundable.of(measure)),
            actual.saturating_sub(charged),
        );
        *ticket.refundable.of_mut(measure) -= saving;
        *ticket.cost.of_mut(measure) = charged - saving + excess;

        if let Some(mut local) = ticket.local.take() {
            match name {
                // The fallback need not have every budget.
                Some(name) => (_, ticket.local) = (local.settle_named(name, actual), Some(local)),
                None => local.settle(actual),
            }
            let let_through = self.outage.as_mut().map(|outage| &mut outage.let_through);
            for amounts in let_through.into_iter().chain([&mut self.news.dated_alone]) {
                *amounts.of_mut(measure) = amounts.of(measure).saturating_add(excess);
            }
            return self.tell(turn);
        }
        let untold = self.news.dated.of_mut(measure);
        *untold = untold.saturating_add(excess);
        if Arc::ptr_eq(dating, &self.news.dating) {
            *untold = untold.saturating_sub(saving);
        } else if saving > 0 {
            self.news.refunds.push((Arc::clone(dating), measure, saving));
        }
        self.tell(turn);
    }

    /// Lets go of a ticket at any stage: a cancel, or the drop of a permit.
    pub(crate) fn leave(&mut self, id: TicketId, turn: &mut Turn<'_>) {
        self.date(id, turn);
        if let Stage::Dated(_) = self.ticket(id).stage {
            self.held -= 1;
            if turn.settings.max_concurrent.is_some() {
                self.tell(turn)
            } else {
                self.call_soon(SLOT_DELAY, turn)
            }
        }
        self.withdraw(id, Stage::Lapsed, turn);
        turn.aftermath.replaced.extend(self.tickets.remove(&id).and_then(|ticket| ticket.waker));
    }

    /// It holds here at once, and for the others once Redis has been told.
    pub(crate) fn pause_for(&mut self, span: Duration, turn: &mut Turn<'_>) {
        self.news.pause_until = self.news.pause_until.max(Some(after(turn.now, span)));
        let granted =
            self.tickets.iter().filter(|(_, ticket)| matches!(ticket.stage, Stage::Granted));
        for id in Vec::from_iter(granted.map(|(&id, _)| id)) {
            self.lapse(id, turn);
        }
        self.call_soon(Duration::ZERO, turn);
    }
}
