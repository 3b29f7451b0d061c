//! What is left to do once the locks are released.

use std::boxed::Box;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::task::Waker;

use super::Gate;
use crate::Semaphore;
use crate::sys::run_to_end;
use crate::throttle::rules::{Seat, TicketId};

/// Whom to tell. Only a `Task` is foreign code to drop.
pub(crate) enum Bell {
    Task(Waker),
    /// Closed for those who wait for a throttle to be idle.
    Idle(Arc<Semaphore>),
    Gate(Weak<Gate>, Errand),
}

/// Something that a gate does under its own lock, for whoever has just left another.
#[derive(Clone, Copy)]
pub(crate) enum Errand {
    /// The shared throttle has decided on a key's proxy.
    Look,
    /// The shared throttle has closed, or its budget has changed.
    Recheck,
    Evict(TicketId, Seat),
    /// Make the sleep for this setting of the alarm.
    Wind(u64),
    /// The sleep for this setting of the alarm has ended.
    Ring(u64),
    /// The alarm cannot be wound from here, and a waiter must do it.
    Rouse,
}

impl Bell {
    pub(crate) fn errand(gate: &Arc<Gate>, errand: Errand) -> Self {
        Self::Gate(Arc::downgrade(gate), errand)
    }
}

/// Rung in order. An errand may add more, which is how keys take turns without recursion.
#[derive(Default)]
#[must_use = "they must be rung"]
pub(crate) struct Bells {
    /// The usual single bell needs no allocation.
    first: Option<Bell>,
    #[allow(clippy::box_collection, reason = "it keeps the usual case to one word")]
    rest: Option<Box<VecDeque<Bell>>>,
    discarded: Option<Waker>,
    /// Whether they are rung from a waiter's poll, which is where every clock can sleep.
    pub(super) in_poll: bool,
}

impl Bells {
    #[inline]
    pub(crate) fn in_poll() -> Self {
        Self { in_poll: true, ..Self::default() }
    }

    #[inline]
    pub(crate) fn push(&mut self, bell: Bell) {
        if self.first.is_none() && self.rest.is_none() {
            self.first = Some(bell);
        } else {
            self.rest.get_or_insert_default().push_back(bell);
        }
    }

    pub(crate) fn extend(&mut self, bells: impl IntoIterator<Item = Bell>) {
        bells.into_iter().for_each(|bell| self.push(bell));
    }

    /// Keeps the caller's own old bell, of which there is at most one, to be dropped outside the lock.
    #[inline]
    pub(crate) fn discard(&mut self, bell: Option<Bell>) {
        if let Some(Bell::Task(waker)) = bell {
            self.discarded = Some(waker);
        }
    }

    /// Rings them all, even if wakers panic.
    #[inline]
    pub(crate) fn ring(&mut self) {
        match self.first.take() {
            None => {}
            Some(Bell::Task(waker)) if self.rest.is_none() => waker.wake(),
            first => self.ring_in_turn(first),
        }
    }

    fn ring_in_turn(&mut self, first: Option<Bell>) {
        self.first = first;
        run_to_end(|| {
            match self.first.take().or_else(|| self.rest.as_mut()?.pop_front()) {
                Some(Bell::Task(waker)) => waker.wake(),
                Some(Bell::Idle(idle)) => idle.close(),
                Some(Bell::Gate(gate, errand)) => {
                    gate.upgrade().map_or((), |gate| gate.run(errand, self))
                }
                None => return false,
            }
            true
        });
    }
}
