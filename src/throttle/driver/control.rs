//! The operations of a throttle's owner: changing it, and reading it.

use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

use super::state::{Actions, Config, Driver, State};
use crate::Semaphore;
use crate::diagnostics::Origin;
use crate::throttle::engine::Engine;
use crate::throttle::error::ThrottleError;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{Nanos, nanos};
use crate::throttle::rate::Rate;
use crate::throttle::report::Event;
use crate::throttle::stats::Stats;

impl Driver {
    /// Applies `change` to the engine, dispatches, and wakes whoever that picked.
    pub(crate) fn update<O>(self: &Arc<Self>, change: impl FnOnce(&mut Engine) -> O) -> O {
        let mut actions = Actions::default();
        let output = self.update_deferred(&mut actions, change);
        actions.perform();
        output
    }

    /// [`Self::update`] for a change after which some waiters may never fit.
    pub(crate) fn update_and_recheck<O>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Engine) -> O,
    ) -> O {
        let mut actions = Actions::default();
        let output = self.update_and_recheck_deferred(&mut actions, change);
        actions.perform();
        output
    }

    pub(crate) fn pause_for(self: &Arc<Self>, duration: Duration) {
        self.update(|engine| engine.pause_for(nanos(duration)));
        self.report(|| Event::Paused(duration));
    }

    /// From now on everyone is refused with `error`.
    pub(crate) fn close(self: &Arc<Self>, error: ThrottleError) {
        self.update_and_recheck(|engine| engine.close(error));
    }

    /// A semaphore that closes when the throttle is next idle, which may be now.
    pub(crate) fn watch_for_idle(self: &Arc<Self>) -> Arc<Semaphore> {
        let mut actions = Actions::default();
        let idle = self.lock_and_run(&mut actions, |scheduler, shell, _| {
            scheduler.dispatch();
            Arc::clone(
                shell.idle.get_or_insert_with(|| Arc::new(Semaphore::of(Origin::unreported(), 0))),
            )
        });
        actions.perform();
        idle
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state.with(|state| state.expanded().is_some_and(|state| state.engine.is_closed()))
    }

    #[cfg(feature = "tower")]
    pub(crate) fn is_paused(&self) -> bool {
        let now = self.config.timeline.now();
        self.state.with(|state| state.expanded().is_some_and(|state| state.engine.is_paused(now)))
    }

    pub(crate) fn stats(&self) -> Stats {
        let now = self.config.timeline.now();
        self.state.with(|state| match state {
            State::Compact(compact) => compact.summary(&self.config.settings).stats(now),
            State::Expanded(state) => state.engine.stats(now),
        })
    }

    /// Keys learn one by one, and no report tells of a single key.
    #[inline]
    pub(crate) fn report_learned(&self) {
        let Config { settings, key_group, .. } = &*self.config;
        if cfg!(feature = "metrics") && settings.min_concurrent.is_some() && key_group.is_none() {
            self.report(|| {
                let stats = self.stats();
                Event::Learned(stats.learned_concurrency.unwrap_or(0), stats.learned_rate)
            });
        }
    }

    pub(crate) fn rates(&self) -> Vec<(Limit, Rate)> {
        self.state.with(|state| match state {
            State::Compact(_) => self.config.settings.rates.clone(),
            State::Expanded(state) => state.engine.rates().collect(),
        })
    }

    /// The most that a request can count against `budget`, here and at the shared throttle. `None` if neither has it.
    pub(crate) fn capacity(self: &Arc<Self>, budget: Limit) -> Option<u64> {
        let rates = self.and_shared().flat_map(|driver| driver.rates());
        rates.filter(|rate| rate.0.counts_the_same_as(budget)).map(|rate| rate.1.capacity()).min()
    }

    /// Of a key that nothing uses: when it will be as good as new.
    pub(crate) fn recovered_at(&self, keeps_history: bool) -> Nanos {
        self.state.with(|state| match state {
            State::Compact(compact) => compact.recovered_at(&self.config.settings),
            State::Expanded(it) if keeps_history => {
                it.engine.recovered_at().max(it.engine.served_until())
            }
            State::Expanded(state) => state.engine.recovered_at(),
        })
    }
}
