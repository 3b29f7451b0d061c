//! An event at a key that shares something: the other locks, and the messages between a key and its shared throttle.
//!
//! `throttle::sharing` has the rules. This file only sees to it that a key dispatches when its proxy has been decided on.

use std::sync::Arc;

use super::state::{
    Action, Actions, Driver, Expanded, KeyGroup, KeyState, Message, Now, Shell, Wakeup,
};
use crate::throttle::engine::Scheduler;
use crate::throttle::sharing::{Places, UnderShared, WithinBound};

impl KeyGroup {
    #[inline]
    pub(super) fn shares_anything(&self) -> bool {
        self.shared.is_some() || self.queue_bound.is_some()
    }

    /// Runs `event` on the scheduler of `key`, whose `state` is locked, with the group's wrappers around it.
    pub(super) fn run<O>(
        &self,
        key: &Arc<Driver>,
        state: &mut Expanded,
        now: Now,
        actions: &mut Actions,
        event: impl FnOnce(&mut dyn Scheduler, &mut Shell, &mut Actions) -> O,
    ) -> O {
        let Expanded { engine, shell, key: key_state } = state;
        let KeyState { proxies, places, waiting_index } = &mut **key_state.get_or_insert_default();
        let event =
            |scheduler: &mut dyn Scheduler, actions: &mut Actions| event(scheduler, shell, actions);
        let Some(shared_driver) = &self.shared else {
            return self.run_within_bound(key, engine, places, actions, event);
        };
        shared_driver.state.with(|shared| {
            let shared = shared.expand(&shared_driver.config, now.shared);

            // A key waits at the shared throttle as a task does: it needs no wake-up while it runs, and leaves one after.
            if let Some(proxy) = proxies.awaited() {
                shared.shell.wakeups.remove(proxy);
            }
            let mut scheduler = UnderShared { key: engine, shared: &mut shared.engine, proxies };
            let output = self.run_within_bound(key, &mut scheduler, places, actions, event);
            shared.collect_effects(shared_driver, actions);
            match proxies.awaited() {
                Some(proxy) if shared.engine.waiter(proxy).state().is_waiting() => {
                    shared.shell.wakeups.insert(proxy, Wakeup::Key(Arc::downgrade(key)));
                }
                // It has had its turn in this dispatch, and gets the next after the other keys.
                Some(_) => actions.tell(key, Message::Dispatch),
                None => {}
            }

            let waiting_keys = &mut shared.shell.waiting_keys;
            if engine.queued() > 0 {
                waiting_index.get_or_insert_with(|| waiting_keys.insert(Arc::downgrade(key)));
            } else if let Some(index) = waiting_index.take() {
                waiting_keys.remove(index);
            }
            output
        })
    }

    fn run_within_bound<O>(
        &self,
        key: &Arc<Driver>,
        scheduler: &mut dyn Scheduler,
        places: &mut Places,
        actions: &mut Actions,
        event: impl FnOnce(&mut dyn Scheduler, &mut Actions) -> O,
    ) -> O {
        let Some(bound) = &self.queue_bound else { return event(scheduler, actions) };
        bound.with(|bound| {
            let mut scheduler = WithinBound::new(scheduler, bound, places);
            let output = event(&mut scheduler, actions);
            if let Some((other_key, eviction)) = scheduler.finish(|| Arc::downgrade(key)) {
                actions.push(Action::Tell(other_key, Message::Evict(eviction)));
            }
            output
        })
    }
}
