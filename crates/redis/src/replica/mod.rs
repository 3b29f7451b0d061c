//! All of one replica's lanes, under one lock.
//!
//! | Module | Says |
//! |---|---|
//! | `state` | what the lock guards, and the one way to a lane |
//! | `calls` | which calls are made, and how many at once |
//! | `events` | what the heartbeat and the subscription find |
//! | `shutdown` | how it closes, and how Redis hears the last of it |

mod calls;
mod events;
mod shutdown;
mod state;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use baton_sync::{Notify, ThrottleError};
pub(crate) use calls::Outgoing;
use redis::Client;
use state::State;

use crate::health::Hearing;
use crate::key::Key;
use crate::lane::{Aftermath, Lane, TicketId, Turn};
use crate::settings::Settings;
use crate::{FleetError, report};

/// A snapshot of one replica's part, for one key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FleetStats {
    /// Permits held or granted now.
    pub in_flight: usize,
    /// Requests waiting now.
    pub queued: usize,
    /// Whether its last calls to Redis have failed. [`FleetThrottle::failure`](crate::FleetThrottle::failure) says why.
    pub is_cut_off: bool,
    /// Whether its fallback therefore stands in for Redis.
    pub is_on_fallback: bool,
    /// Whether notices get through to it. If not, it asks again and again for a slot that it waits for.
    pub hears_notices: bool,
}

pub(crate) struct Replica {
    pub(crate) settings: Settings,
    /// A notification here has the heartbeat beat at once.
    pub(crate) beats_wanted: Notify,
    /// Where a report can be made with no runtime.
    server: Option<Client>,
    state: Mutex<State>,
}

impl Replica {
    pub(crate) fn new(settings: Settings, server: Option<Client>) -> Self {
        report::start(&settings);
        Self { settings, beats_wanted: Notify::new(), server, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `section` under the lock. Wakers and reporters run afterwards.
    fn locked<O>(&self, section: impl FnOnce(&mut State, &mut Turn<'_>) -> O) -> O {
        let mut aftermath = Aftermath::default();
        let output = {
            let mut state = self.state();
            let turn = &mut Turn {
                settings: &self.settings,
                now: Instant::now(),
                aftermath: &mut aftermath,
            };
            let output = section(&mut state, turn);
            state.report_failure(turn);
            output
        };
        aftermath.events.drain(..).for_each(|event| report::record(&self.settings, event));
        output
    }

    pub(crate) fn with_lane<O>(
        &self,
        key: &Key,
        step: impl FnOnce(&mut Lane, &mut Turn<'_>) -> O,
    ) -> O {
        self.locked(|state, turn| state.step(key, turn, step))
    }

    /// Has `join` add a ticket to a lane, unless the throttle is closed or the key is one more than `max_keys`.
    pub(crate) fn join(
        &self,
        key: &Key,
        max_keys: Option<usize>,
        join: impl FnOnce(&mut Lane, TicketId, &mut Turn<'_>),
    ) -> Result<TicketId, ThrottleError> {
        self.locked(|state, turn| {
            if state.is_closed {
                return Err(ThrottleError::Closed);
            }
            if max_keys.is_some_and(|most| state.lanes.len() >= most)
                && !state.lanes.contains_key(key)
            {
                return Err(ThrottleError::TooManyKeys);
            }
            let id = TicketId(state.next_serial());
            state.step(key, turn, |lane, turn| join(lane, id, turn));
            Ok(id)
        })
    }

    pub(crate) fn has_lane(&self, key: &Key) -> bool {
        self.state().lanes.contains_key(key)
    }

    pub(crate) fn lane_count(&self) -> usize {
        self.state().lanes.len()
    }

    pub(crate) fn failure(&self, key: &Key) -> Option<FleetError> {
        self.state().failure(key).cloned()
    }

    pub(crate) fn stats(&self, key: &Key) -> FleetStats {
        let state = self.state();
        let (lane, is_cut_off) =
            (state.lanes.get(key).map(|entry| &entry.lane), state.failure(key).is_some());
        FleetStats {
            in_flight: lane.map_or(0, Lane::in_flight),
            queued: lane.map_or(0, Lane::queued),
            is_cut_off,
            is_on_fallback: is_cut_off && self.settings.fallback.is_some(),
            hears_notices: state.hearing == Hearing::Listening,
        }
    }
}
