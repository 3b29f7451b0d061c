//! Changes to a running throttle.

use std::boxed::Box;
use std::sync::Arc;
use std::vec::Vec;

use super::Desk;
use crate::Semaphore;
use crate::throttle::gate::Errand;
use crate::throttle::nanos::Nanos;
use crate::throttle::rules::adaptive::Adaptive;
use crate::throttle::rules::{Seat, Settings, TicketId};
use crate::throttle::{ConfigError, Limit, Rate, ThrottleError};

impl Desk<'_> {
    pub(crate) fn set_max_concurrent(&mut self, limit: usize) {
        self.own.ledger.max_concurrent = limit;
    }

    /// Changes a rate or budget, or adds it if it comes next in its kind.
    pub(crate) fn set_rate(&mut self, limit: Limit, rate: Rate) -> Result<(), ConfigError> {
        let ledger = &mut self.own.ledger;
        let previous = match limit {
            Limit::Rate(index) => index.checked_sub(1).map(Limit::Rate),
            Limit::Budget(index) => index.checked_sub(1).map(Limit::Budget),
            _ => None,
        };
        let follows = previous.is_none_or(|previous| ledger.meters.has(previous));
        ConfigError::check(follows, limit.setting(), "the index is more than one past the last")?;
        ledger.meters.set(limit, rate, ledger.admitted);
        if limit.is_budget() {
            self.refuse_the_hopeless();
        }
        Ok(())
    }

    pub(crate) fn set_all(&mut self, settings: &Settings) {
        self.own.policy = settings.policy;
        let learned = self.own.ledger.adaptive.take();
        let fresh = || Box::new(Adaptive::new(settings.max_concurrent));
        self.own.ledger.adaptive = settings.is_adaptive.then(|| learned.unwrap_or_else(fresh));
        self.set_max_concurrent(settings.max_concurrent);
        self.own.ledger.meters.set_all(&settings.rates, self.own.ledger.admitted);
        self.refuse_the_hopeless();
    }

    pub(crate) fn pause_for(&mut self, span: Nanos) {
        let ledger = &mut self.own.ledger;
        ledger.paused_until = ledger.paused_until.max(ledger.now().saturating_add(span));
    }

    pub(crate) fn resume(&mut self) {
        self.own.ledger.paused_until = 0;
    }

    /// From now on everyone is refused with `error`.
    pub(crate) fn close(&mut self, error: ThrottleError) {
        self.own.closed = Some(error);
        self.refuse_the_hopeless();
    }

    /// Refuses those whom waiting can no longer help, and has the keys under this throttle do the same.
    pub(crate) fn refuse_the_hopeless(&mut self) {
        let tickets = self.own.queue.iter().flat_map(|queue| queue.live());
        let mut hopeless: Vec<_> = tickets
            .filter_map(|(id, ticket)| {
                Some((ticket.rank, id, ticket.proxy, self.refusal(&ticket.cost)?))
            })
            .collect();
        hopeless.sort_unstable_by_key(|&(rank, ..)| rank);
        for (_, id, proxy, (error, by_shared)) in hopeless {
            // A proxy was counted when it was refused.
            if by_shared && proxy.is_none() {
                self.count_refusal_at_shared(error);
            }
            self.refuse(id, error);
        }
        self.own.tell_followers(Errand::Recheck, self.bells);
    }

    /// Turns out a waiter whose seat has gone to a higher priority, unless it has left meanwhile.
    pub(crate) fn evict(&mut self, id: TicketId, seat: Seat) {
        if self.own.queue.as_ref().and_then(|queue| queue.get(id)?.seat) == Some(seat) {
            self.refuse(id, ThrottleError::QueueFull);
        }
    }

    /// A semaphore that closes when the throttle is next idle, which is now if the baton is passed and it is.
    pub(crate) fn watch_for_idle(&mut self) -> Arc<Semaphore> {
        Arc::clone(self.own.idle.get_or_insert_with(|| Arc::new(Semaphore::new(0))))
    }
}
