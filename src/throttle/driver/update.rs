//! Handing the engine an event under the lock.

use std::sync::Arc;

use super::state::{Actions, Driver, Message, Now, Shell, State};
use crate::throttle::engine::{Engine, Scheduler};

impl Driver {
    /// The one way in. With `state` locked, it moves the engine to `now`, runs `event`, and adds the effects to `actions`.
    #[inline]
    pub(super) fn run<O>(
        self: &Arc<Self>,
        state: &mut State,
        now: Now,
        actions: &mut Actions,
        event: impl FnOnce(&mut dyn Scheduler, &mut Shell, &mut Actions) -> O,
    ) -> O {
        let state = state.expand(&self.config, now.own);
        let output = match self.config.key_group.as_ref().filter(|group| group.shares_anything()) {
            None => event(&mut state.engine, &mut state.shell, actions),
            Some(group) => group.run(self, state, now, actions, event),
        };
        state.collect_effects(self, actions);
        output
    }

    /// [`Self::run`], for a caller that has not read the clock or taken the lock.
    #[inline]
    pub(super) fn lock_and_run<O>(
        self: &Arc<Self>,
        actions: &mut Actions,
        event: impl FnOnce(&mut dyn Scheduler, &mut Shell, &mut Actions) -> O,
    ) -> O {
        let now = self.now();
        self.state.with(|state| self.run(state, now, actions, event))
    }

    /// Applies `change` to the engine, and dispatches.
    #[inline]
    pub(super) fn update_deferred<O>(
        self: &Arc<Self>,
        actions: &mut Actions,
        change: impl FnOnce(&mut Engine) -> O,
    ) -> O {
        self.lock_and_run(actions, |scheduler, _, _| {
            let output = change(scheduler.engine());
            scheduler.dispatch();
            output
        })
    }

    /// [`Self::update_deferred`] for a change after which some waiters may never fit, here or at a key under this throttle.
    pub(crate) fn update_and_recheck_deferred<O>(
        self: &Arc<Self>,
        actions: &mut Actions,
        change: impl FnOnce(&mut Engine) -> O,
    ) -> O {
        self.lock_and_run(actions, |scheduler, shell, actions| {
            let output = change(scheduler.engine());
            scheduler.refuse_hopeless();
            shell.tell_waiting_keys(Message::RefuseHopeless, actions);
            scheduler.dispatch();
            output
        })
    }
}
