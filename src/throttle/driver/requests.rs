//! The operations of a request and of its permit.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;
use std::vec::Vec;

use super::state::{Actions, Driver, Now, State, Wakeup};
use crate::throttle::balance::Balance;
use crate::throttle::engine::{
    Charge, Cost, Engine, Grant, Intent, Outcome, Progress, RequestSpec, WaiterId,
};
use crate::throttle::error::ThrottleError;
use crate::throttle::nanos::wait_until;
use crate::throttle::refusal::{RetryAdvice, ServerRefusal};
use crate::throttle::report::Event;

/// A permit's charge at its own throttle or key, and at the shared throttle if there is one.
#[derive(Clone, Copy)]
pub(crate) struct Charges {
    pub(crate) own: Charge,
    pub(crate) shared: Charge,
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
        if intent == Intent::Acquire && waiter.is_none() && !self.config.has_had_waiters() {
            if let Some(grant) = self.try_admit(request, now, actions) {
                return Progress::Admitted(grant);
            }
        }
        self.poll_with_waker(request, intent, waiter, waker, now, actions)
    }

    /// Lets a newcomer through if it can go at once, and otherwise changes nothing.
    #[inline(always)]
    fn try_admit(
        self: &Arc<Self>,
        request: &RequestSpec,
        now: Now,
        actions: &mut Actions,
    ) -> Option<Grant> {
        let intent = Intent::TryUncounted;
        let progress = self.state.with(|state| {
            self.shortcut(state, request, intent, now, actions).unwrap_or_else(|| {
                self.run(state, now, actions, |scheduler, _, _| {
                    scheduler.arrive(request, intent, true)
                })
            })
        });
        if let Progress::Admitted(grant) = progress { Some(grant) } else { None }
    }

    fn poll_with_waker(
        self: &Arc<Self>,
        request: &RequestSpec,
        intent: Intent,
        waiter: &mut Option<WaiterId>,
        waker: &Waker,
        now: Now,
        actions: &mut Actions,
    ) -> Progress {
        // Cloning a waker is foreign code, so it is done before the lock, though it may not be needed.
        actions.waker = intent.may_wait().then(|| Wakeup::Task(waker.clone()));
        let progress =
            self.state.with(|state| self.poll_locked(state, now, request, intent, waiter, actions));
        if matches!(progress, Progress::Queued(..)) {
            self.config.note_waiter();
        }
        if waiter.is_some() || !actions.is_empty() {
            self.note_waiter(actions);
        }
        progress
    }

    /// If the request is left waiting, its waker is exchanged for the one in `actions`.
    #[inline]
    fn poll_locked(
        self: &Arc<Self>,
        state: &mut State,
        now: Now,
        request: &RequestSpec,
        intent: Intent,
        waiter: &mut Option<WaiterId>,
        actions: &mut Actions,
    ) -> Progress {
        if let Some(decided) = self.shortcut(state, request, intent, now, actions) {
            return decided;
        }
        self.run(state, now, actions, |scheduler, shell, actions| {
            let (id, while_waiting) = match *waiter {
                Some(id) => (id, Progress::Waiting),
                None => match scheduler.arrive(request, intent, true) {
                    queued @ Progress::Queued(id, _) => (id, queued),
                    decided => return decided,
                },
            };
            shell.timer.dispatch_for_woken(scheduler, id);
            let progress = scheduler.poll(id, request, intent);
            scheduler.engine().cancel_wake(id);
            *waiter = Some(id).filter(|_| !progress.is_final());
            actions.former_waker = match actions.waker.take_if(|_| waiter.is_some()) {
                Some(waker) => shell.wakeups.insert(id, waker),
                None => shell.wakeups.remove(id),
            };
            if matches!(progress, Progress::Waiting) { while_waiting } else { progress }
        })
    }

    /// Decides on a newcomer to a compact throttle, unless that takes an engine.
    #[inline(always)]
    fn shortcut(
        &self,
        state: &mut State,
        request: &RequestSpec,
        intent: Intent,
        now: Now,
        actions: &mut Actions,
    ) -> Option<Progress> {
        let State::Compact(compact) = state else { return None };
        let settings = &self.config.settings;
        match (compact.wait_for(settings, request, now.own)?, intent, self.config.shared()) {
            (0, Intent::Acquire | Intent::Try | Intent::TryUncounted, shared) => {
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
    #[inline(never)]
    fn try_charge(
        self: &Arc<Self>,
        request: &RequestSpec,
        now: Now,
        actions: &mut Actions,
    ) -> Option<Charge> {
        Some(self.try_admit(request, Now { own: now.shared, ..now }, actions)?.charge)
    }

    pub(crate) fn cancel(self: &Arc<Self>, id: WaiterId) {
        let mut actions = Actions::default();
        self.lock_and_run(&mut actions, |scheduler, shell, actions| {
            actions.former_waker = shell.wakeups.remove(id);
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

    /// Whether its own limits have room for the request, whatever the shared throttle has.
    pub(crate) fn has_room(self: &Arc<Self>, request: &RequestSpec) -> bool {
        self.update(|engine| engine.has_room(request))
    }

    /// Its own balances, each lowered to what the shared throttle has left of the same thing.
    pub(crate) fn balances(self: &Arc<Self>, request: &RequestSpec) -> Vec<Balance> {
        let mut balances = self.update(|engine| engine.balances(request));
        for shared in self.config.shared().iter().flat_map(|shared| shared.balances(request)) {
            for own in balances.iter_mut().filter(|own| own.of.counts_the_same_as(shared.of)) {
                own.hold_to(&shared, request.cost.against(shared.of));
            }
        }
        balances
    }

    pub(crate) fn transit_left(&self, charges: &Charges) -> Duration {
        Duration::from_nanos(charges.own.dated_by().saturating_sub(self.config.timeline.now()))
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

    /// The server has refused the request of a permit with these charges.
    pub(crate) fn refused(
        self: &Arc<Self>,
        charges: &mut Charges,
        cost: &Cost,
        seniority: u64,
        refusal: Option<&ServerRefusal>,
    ) -> RetryAdvice {
        let mut actions = Actions::default();
        let effects = self.update_deferred(&mut actions, |engine| {
            engine.refused(&mut charges.own, cost, seniority, refusal)
        });
        if effects.has_given_up {
            self.update_and_recheck_deferred(&mut actions, |_| ());
        }
        if let Some(shared) = self.config.shared() {
            shared.update_deferred(&mut actions, |engine| {
                engine.refused_at_key(&mut charges.shared, effects.concerns_shared);
            });
        }
        actions.perform();
        if let Some(pause) = effects.pause {
            self.report(|| Event::Paused(pause));
        }
        effects.advice
    }

    /// Frees a permit's slots, in the same order.
    #[inline]
    pub(crate) fn release(self: &Arc<Self>, charges: &Charges, outcome: Outcome) {
        if self.config.shared().is_none() && self.release_by_shortcut(&charges.own, outcome) {
            return;
        }
        let mut actions = Actions::default();
        let at_shared = self.config.shared().map(|shared| (shared, charges.shared));
        for (driver, charge) in at_shared.into_iter().chain([(self, charges.own)]) {
            if !driver.release_by_shortcut(&charge, outcome) {
                driver.update_deferred(&mut actions, |engine| engine.release(charge, outcome));
            }
        }
        actions.perform();
    }

    /// Returns whether the throttle is still compact, and so has freed the slot. It takes an engine to count a failure.
    #[inline]
    fn release_by_shortcut(&self, charge: &Charge, outcome: Outcome) -> bool {
        charge.is_by_shortcut()
            && outcome != Outcome::Failed
            && self.state.with(|state| {
                let State::Compact(compact) = state else { return false };
                compact.release();
                true
            })
    }
}
