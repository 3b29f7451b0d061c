//! How a replica closes, and how Redis hears the last of it.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use baton_sync::ThrottleError;
use redis::{Client, RedisResult};

use super::Replica;
use crate::FleetError;
use crate::key::Key;
use crate::link::{read_reply, script_command, timed_out};

impl Replica {
    pub(crate) fn close(&self) {
        self.locked(|state, turn| {
            state.is_closed = true;
            let closed = ThrottleError::Closed.into();
            state.step_each(
                |lane| !lane.is_at_rest(),
                turn,
                |lane, turn| lane.refuse_all(&closed, turn),
            );
        });
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state().is_closed
    }

    /// The last handle has gone. The upkeep ends once Redis has been told the last of it.
    pub(crate) fn abandon(&self) {
        let has_stopped = self.locked(|state, turn| {
            state.is_abandoned = true;
            state.wake_upkeep(turn);
            state.has_stopped
        });
        if has_stopped {
            self.report_without_runtime();
        }
    }

    /// The upkeep has ended, perhaps with its runtime, so nobody must wait for it.
    pub(crate) fn stop(&self) {
        self.close();
        self.locked(|state, turn| {
            state.has_stopped = true;
            turn.aftermath.wake.append(&mut state.idlers);
        });
        self.report_without_runtime();
    }

    pub(crate) fn poll_idle(&self, cx: &Context<'_>) -> Poll<()> {
        let mut state = self.state();
        if state.busy == 0 || state.has_stopped {
            return Poll::Ready(());
        }
        if !state.idlers.iter().any(|idler| idler.will_wake(cx.waker())) {
            state.idlers.push(cx.waker().clone());
        }
        Poll::Pending
    }

    /// A program whose `main` returns just after its last request has not told Redis of that. This does, over a
    /// blocking connection, for about `call_timeout` at most. What it cannot tell is left to the lease.
    fn report_without_runtime(&self) {
        let keys: Vec<Key> = {
            let state = self.state();
            let untold = state.lanes.iter().filter(|(_, entry)| entry.lane.has_untold_news());
            untold
                .filter(|_| state.health.outage.is_none())
                .map(|(key, _)| Arc::clone(key))
                .collect()
        };
        if let Some(server) = self.server.as_ref().filter(|_| !keys.is_empty()) {
            _ = self.report_blocking(server, &keys);
        }
    }

    fn report_blocking(&self, server: &Client, keys: &[Key]) -> RedisResult<()> {
        let deadline = Instant::now() + self.settings.call_timeout;
        let mut connection = server.get_connection_with_timeout(self.settings.call_timeout)?;
        for (index, key) in keys.iter().enumerate() {
            let left = deadline.checked_duration_since(Instant::now()).ok_or_else(timed_out)?;
            connection.set_read_timeout(Some(left))?;
            connection.set_write_timeout(Some(left))?;
            let call = self.locked(|state, turn| {
                let serial = state.next_serial();
                state.step(key, turn, |lane, turn| lane.last_call(serial, turn))
            });
            let numbers = script_command(index == 0, key, &call, &self.settings, false)
                .query(&mut connection);
            let result = read_reply(numbers.map_err(FleetError::from_redis));
            self.with_lane(key, |lane, turn| lane.end_call(result, false, turn));
        }
        Ok(())
    }
}
