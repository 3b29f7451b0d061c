//! The operations of a request and of its permit.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::state::{Actions, Driver, Now, State, Wakeup};
use crate::throttle::engine::{
    Charge, Compact, Engine, Grant, Intent, Outcome, Progress, RequestSpec, WaiterId,
};
use crate::throttle::error::ThrottleError;
use crate::throttle::nanos::wait_until;

/// A permit's charge at its own throttle or key, and at the shared throttle if there is one.
#[derive(Clone, Copy)]
pub(crate) struct Charges {
    pub(crate) own: Charge,
    pub(crate) shared: Charge,
}

impl Charges {
    pub(crate) fn any_is_open(self) -> bool {
        self.own.is_open() || self.shared.is_open()
    }
}

/// Which of those two it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Own,
    Shared,
}

impl Driver {
    /// One poll of a request, which has an id in `waiter` for as long as it is in the queue.
    #[inline]
    pub(crate) fn poll_request(
        self: &Arc<Self>,
        request: &RequestSpec,
        intent: Intent,
        waiter: &mut Option<WaiterId>,
        waker: &Waker,
        actions: &mut Actions,
    ) -> Progress {
        let now = self.now();
        let (id, while_waiting) = match *waiter {
            Some(id) => (id, Progress::Waiting),
            None => match self.arrive(request, intent, now, actions) {
                queued @ Progress::Queued(id, _) => (*waiter.insert(id), queued),
                decided => return decided,
            },
        };
        // Cloning a waker is foreign code, so it is done outside the lock.
        let mut waker = Some(waker.clone());
        let progress = self.poll_waiter(id, request, intent, now, &mut waker, actions);
        actions.unused = waker;
        waiter.take_if(|_| progress.is_final());
        self.note_waiter(actions);
        if matches!(progress, Progress::Waiting) { while_waiting } else { progress }
    }

    #[inline]
    fn arrive(
        self: &Arc<Self>,
        request: &RequestSpec,
        intent: Intent,
        now: Now,
        actions: &mut Actions,
    ) -> Progress {
        self.state.with(|state| {
            let decided = match state {
                State::Compact(compact) => self.shortcut(compact, request, intent, now, actions),
                State::Expanded(_) => None,
            };
            decided.unwrap_or_else(|| {
                self.run(state, now, actions, |scheduler, _, _| {
                    scheduler.arrive(request, intent, true)
                })
            })
        })
    }

    /// Decides on a newcomer to a [`Compact`] throttle, unless that takes an engine.
    #[inline]
    fn shortcut(
        &self,
        compact: &mut Compact,
        request: &RequestSpec,
        intent: Intent,
        now: Now,
        actions: &mut Actions,
    ) -> Option<Progress> {
        let settings = &self.config.settings;
        match (compact.wait_for(settings, request, now.own)?, intent, self.config.shared()) {
            (0, Intent::Acquire | Intent::Try, shared) => {
                let shared_charge = match shared {
                    Some(shared) => shared.try_charge(request, now, actions)?,
                    None => Charge::default(),
                };
                let grant = compact.admit(settings, request, now.own);
                Some(Progress::Admitted(Grant { shared_charge, ..grant }))
            }
            // So that a stranger's refusals do not make its key grow.
            (wait, Intent::Try, None) => {
                compact.count_not_ready();
                let retry_after = wait_until(wait, 0);
                Some(Progress::Refused(ThrottleError::NotReady { retry_after }))
            }
            _ => None,
        }
    }

    /// At a shared throttle: charges the request of a compact key if it can go at once.
    fn try_charge(
        self: &Arc<Self>,
        request: &RequestSpec,
        now: Now,
        actions: &mut Actions,
    ) -> Option<Charge> {
        match self.arrive(request, Intent::TryUncounted, Now { own: now.shared, ..now }, actions) {
            Progress::Admitted(grant) => Some(grant.charge),
            _ => None,
        }
    }

    fn poll_waiter(
        self: &Arc<Self>,
        id: WaiterId,
        request: &RequestSpec,
        intent: Intent,
        now: Now,
        waker: &mut Option<Waker>,
        actions: &mut Actions,
    ) -> Progress {
        self.state.with(|state| {
            self.run(state, now, actions, |scheduler, shell, actions| {
                // The timer woke another waiter to dispatch. That one has had its grace since then.
                if let Some((woken, grace_ends)) = shell.timer.woken.filter(|woken| woken.0 != id) {
                    scheduler.dispatch();
                    scheduler.engine().lapse_by(woken, grace_ends);
                    scheduler.dispatch();
                }
                let progress = scheduler.poll(id, request, intent);
                scheduler.engine().cancel_wake(id);
                actions.replaced = match waker.take_if(|_| !progress.is_final()) {
                    Some(waker) => shell.wakeups.insert(id, Wakeup::Task(waker)),
                    None => shell.wakeups.remove(id),
                };
                progress
            })
        })
    }

    pub(crate) fn cancel(self: &Arc<Self>, id: WaiterId) {
        let mut actions = Actions::default();
        self.lock_and_run(&mut actions, |scheduler, shell, actions| {
            actions.replaced = shell.wakeups.remove(id);
            scheduler.cancel(id);
        });
        actions.perform();
    }

    pub(crate) fn estimated_wait(self: &Arc<Self>, request: &RequestSpec) -> Option<Duration> {
        let mut actions = Actions::default();
        let wait =
            self.lock_and_run(&mut actions, |scheduler, _, _| scheduler.estimate_wait(request));
        actions.perform();
        Some(wait_until(wait?, 0).unwrap_or(Duration::MAX))
    }

    /// Applies `event` to each of a permit's charges, and only then wakes anyone. The shared throttle comes first, so
    /// that the key's next waiter finds what has come free there.
    pub(crate) fn update_charges(
        self: &Arc<Self>,
        charges: &mut Charges,
        event: impl Fn(&mut Engine, &mut Charge, Level),
    ) {
        let (Charges { own, shared }, mut actions) = (charges, Actions::default());
        if let Some(driver) = self.config.shared() {
            driver.update_deferred(&mut actions, |engine| event(engine, shared, Level::Shared));
        }
        self.update_deferred(&mut actions, |engine| event(engine, own, Level::Own));
        actions.perform();
    }

    /// Frees a permit's slots, in the same order.
    #[inline]
    pub(crate) fn release(self: &Arc<Self>, charges: Charges, outcome: Outcome) {
        let mut actions = Actions::default();
        if let Some(shared) = self.config.shared() {
            shared.release_charge(charges.shared, outcome, &mut actions);
        }
        self.release_charge(charges.own, outcome, &mut actions);
        actions.perform();
    }

    #[inline]
    fn release_charge(self: &Arc<Self>, charge: Charge, outcome: Outcome, actions: &mut Actions) {
        let by_shortcut = |state: &mut State| match state {
            State::Compact(compact) => (compact.release(), true).1,
            State::Expanded(_) => false,
        };
        if !(charge.is_by_shortcut() && self.state.with(by_shortcut)) {
            self.update_deferred(actions, |engine| engine.release(charge, outcome));
        }
    }
}
