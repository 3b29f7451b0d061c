//! Which calls a replica makes, and how many at once.

use std::task::Waker;
use std::time::Instant;

use super::Replica;
use super::state::State;
use crate::FleetError;
use crate::health::Hearing;
use crate::key::Key;
use crate::lane::Lane;
use crate::report::Event;
use crate::script::{Call, Reply};
use crate::settings::RETRY;

/// The most calls that are on their way at once. The rest wait here, where their timeout does not run.
const MOST_CALLS: usize = 128;

pub(crate) struct Outgoing {
    pub(crate) key: Key,
    pub(crate) call: Call,
    pub(crate) listens: bool,
    /// Whether the replica's marker must be there for the reply to be believed.
    pub(crate) checks_marker: bool,
}

/// What the upkeep is to do next.
pub(crate) struct Work {
    pub(crate) calls: Vec<Outgoing>,
    pub(crate) next: Option<Instant>,
    pub(crate) is_over: bool,
}

impl State {
    /// The earliest that another call may start, unless that is when one ends.
    ///
    /// While Redis is down, one call at a time still tries. In a cluster it may be only the marker's node that is down.
    fn room_at(&self, now: Instant) -> Option<Instant> {
        match self.health.outage {
            None => (self.calls_out < MOST_CALLS).then_some(now),
            Some(_) => {
                (self.calls_out == 0).then(|| self.last_call.map_or(now, |last| last + RETRY))
            }
        }
    }
}

impl Replica {
    /// Does what is due in every lane. `upkeep` is woken if something falls due before the work's `next`.
    pub(crate) fn take_due_work(&self, upkeep: &Waker) -> Work {
        self.locked(|state, turn| {
            turn.aftermath.replaced.extend(state.upkeep.take().map(|upkeep| upkeep.0));
            while let Some(key) = state.agenda.due_timer(turn.now) {
                state.step(&key, turn, Lane::tick);
            }
            let mut calls = Vec::new();
            while state.room_at(turn.now).is_some_and(|moment| moment <= turn.now)
                && let Some(key) = state.agenda.due_call(turn.now)
            {
                let serial = state.next_serial();
                let Some(mut call) =
                    state.step(&key, turn, |lane, turn| lane.start_call(serial, turn))
                else {
                    continue;
                };
                call.is_mute = state.hearing == Hearing::Mute;
                let is_unguarded =
                    call.memory.born == 0 && !call.wishes.is_empty() && self.settings.has_limits();
                let listens = state.hearing == Hearing::Listening;
                calls.push(Outgoing {
                    key,
                    call,
                    listens,
                    checks_marker: is_unguarded && state.has_marker && !state.has_missed_beat,
                });
                state.calls_out += 1;
            }
            let next_call = state
                .agenda
                .next_call()
                .zip(state.room_at(turn.now))
                .map(|(due, room)| due.max(room));
            let next = next_call.into_iter().chain(state.agenda.next_timer()).min();
            state.upkeep = Some((upkeep.clone(), next));
            Work { calls, next, is_over: state.is_abandoned && state.busy == 0 }
        })
    }

    pub(crate) fn end_call(&self, key: &Key, result: Result<Reply, FleetError>, listens: bool) {
        let is_first_failure = self.locked(|state, turn| {
            (state.calls_out, state.last_call) = (state.calls_out - 1, Some(turn.now));
            if result.is_ok() {
                state.last_answered = Some(Key::clone(key));
            }
            let (now, error) = (turn.now, result.as_ref().err());
            turn.aftermath.events.extend(error.cloned().map(Event::CallFailed));
            let is_first_failure = if error.is_some_and(FleetError::is_unreachable) {
                state.health.suspect(now)
            } else {
                state.change_health(turn, |health| health.reached(error, &self.settings, now));
                false
            };
            state.step(key, turn, |lane, turn| lane.end_call(result, listens, turn));
            is_first_failure
        });
        if is_first_failure {
            self.want_beat();
        }
    }
}
