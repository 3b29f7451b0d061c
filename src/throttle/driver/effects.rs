//! Turning what an engine has decided into actions.

use std::sync::Arc;

use super::state::{Action, Actions, Driver, Expanded, Message};
use crate::throttle::engine::WaiterMap;

/// A throttle whose queue has emptied keeps room for this many, so that waiting allocates nothing. A key keeps none.
const WARM_WAITERS: usize = 1024;

impl Expanded {
    /// Ends every turn at the lock of `driver`, whose state this is.
    #[inline]
    pub(super) fn collect_effects(&mut self, driver: &Arc<Driver>, actions: &mut Actions) {
        let Self { engine, shell, key } = self;
        engine.drain_wakes(|id| shell.wake(id, actions));
        if let Some(generation) = shell.timer.follow(engine, driver.config.timeline.is_reentrant) {
            actions.tell(driver, Message::SetTimer(generation));
        }
        if let Some(idle) = shell.idle.take_if(|_| engine.is_idle()) {
            actions.push(Action::CloseIdle(idle));
        }
        if engine.free_queue(if driver.config.key_group.is_some() { 0 } else { WARM_WAITERS }) {
            (shell.wakeups, *key) = (WaiterMap::default(), None);
        }
    }
}
