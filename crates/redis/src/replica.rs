//! All of one replica's lanes under one lock, and the order in which they fall due.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use baton_sync::ThrottleError;

use crate::FleetStats;
use crate::lane::{Aftermath, Lane, TicketId, Turn};
use crate::script::Call;
use crate::settings::Settings;

/// A record's key in Redis.
pub(crate) type Key = Arc<[u8]>;

pub(crate) struct Replica {
    pub(crate) settings: Settings,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each with its place in the agenda.
    lanes: HashMap<Key, (Lane, Option<Instant>)>,
    agenda: BTreeSet<(Instant, Key)>,
    /// How many lanes are not idle.
    busy: usize,
    /// Numbers tickets and calls alike.
    serial: u64,
    is_closed: bool,
    /// Whether its last handle has gone.
    is_abandoned: bool,
    has_stopped: bool,
    upkeep: Option<Waker>,
    idlers: Vec<Waker>,
}

/// What the upkeep is to do next.
pub(crate) struct Agenda {
    pub(crate) calls: Vec<(Key, Call)>,
    pub(crate) next: Option<Instant>,
    pub(crate) is_over: bool,
}

impl Drop for Aftermath {
    fn drop(&mut self) {
        self.wake.drain(..).for_each(Waker::wake);
    }
}

impl State {
    fn step<O>(
        &mut self,
        key: &Key,
        turn: &mut Turn<'_>,
        step: impl FnOnce(&mut Lane, &mut Turn<'_>) -> O,
    ) -> O {
        let (lane, due_at) = self.lanes.entry(Arc::clone(key)).or_default();
        let was_busy = !lane.is_idle();
        let output = step(lane, turn);
        self.busy = self.busy + usize::from(!lane.is_idle()) - usize::from(was_busy);

        let is_done = lane.can_be_forgotten(turn.now);
        let due_next = lane.due_at().filter(|_| !is_done);
        if due_next != *due_at {
            if due_next.is_some_and(|due| self.agenda.first().is_none_or(|first| due < first.0)) {
                turn.aftermath.wake.extend(self.upkeep.take());
            }
            if let Some(former) = std::mem::replace(due_at, due_next) {
                self.agenda.remove(&(former, Arc::clone(key)));
            }
            self.agenda.extend(due_next.map(|due| (due, Arc::clone(key))));
        }
        if is_done {
            self.lanes.remove(key);
        }
        if self.busy == 0 {
            turn.aftermath.wake.append(&mut self.idlers);
        }
        output
    }
}

impl Replica {
    pub(crate) fn new(settings: Settings) -> Self {
        Self { settings, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `section` under the lock, and wakes whoever it picked afterwards.
    fn locked<O>(&self, section: impl FnOnce(&mut State, &mut Turn<'_>) -> O) -> O {
        let mut aftermath = Aftermath::default();
        let mut state = self.state();
        section(
            &mut state,
            &mut Turn { settings: &self.settings, now: Instant::now(), aftermath: &mut aftermath },
        )
    }

    pub(crate) fn with_lane<O>(
        &self,
        key: &Key,
        step: impl FnOnce(&mut Lane, &mut Turn<'_>) -> O,
    ) -> O {
        self.locked(|state, turn| state.step(key, turn, step))
    }

    pub(crate) fn with_each_lane(&self, step: impl Fn(&mut Lane, &mut Turn<'_>)) {
        self.locked(|state, turn| {
            Vec::from_iter(state.lanes.keys().cloned())
                .iter()
                .for_each(|key| state.step(key, turn, &step))
        });
    }

    /// Has `join` add a ticket to a lane, unless the throttle is closed.
    pub(crate) fn join(
        &self,
        key: &Key,
        join: impl FnOnce(&mut Lane, TicketId, &mut Turn<'_>),
    ) -> Result<TicketId, ThrottleError> {
        self.locked(|state, turn| {
            state.serial += 1;
            let id = Some(TicketId(state.serial))
                .filter(|_| !state.is_closed)
                .ok_or(ThrottleError::Closed)?;
            state.step(key, turn, |lane, turn| join(lane, id, turn));
            Ok(id)
        })
    }

    /// Does what is due in every lane. `upkeep` is woken if something falls due before the agenda's `next`.
    pub(crate) fn work_through_agenda(&self, upkeep: &Waker) -> Agenda {
        self.locked(|state, turn| {
            let mut calls = Vec::new();
            turn.aftermath.replaced.extend(state.upkeep.take());
            while let Some((_, key)) =
                state.agenda.first().filter(|first| first.0 <= turn.now).cloned()
            {
                state.serial += 1;
                let serial = state.serial;
                let call = state.step(&key, turn, |lane, turn| {
                    lane.tick(turn);
                    lane.start_call(serial, turn)
                });
                calls.extend(call.map(|call| (key, call)));
            }
            state.upkeep = Some(upkeep.clone());
            Agenda {
                calls,
                next: state.agenda.first().map(|first| first.0),
                is_over: state.is_abandoned && state.busy == 0,
            }
        })
    }

    pub(crate) fn close(&self) {
        self.state().is_closed = true;
        self.with_each_lane(|lane, turn| lane.refuse_all(&ThrottleError::Closed.into(), turn));
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state().is_closed
    }

    /// The upkeep ends once Redis has been told the last of it.
    pub(crate) fn abandon(&self) {
        self.locked(|state, turn| {
            state.is_abandoned = true;
            turn.aftermath.wake.extend(state.upkeep.take());
        });
    }

    /// The upkeep has ended, perhaps with its runtime, so nobody must wait for it.
    pub(crate) fn stop(&self) {
        self.close();
        self.locked(|state, turn| {
            state.has_stopped = true;
            turn.aftermath.wake.append(&mut state.idlers);
        });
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

    pub(crate) fn stats(&self, key: &Key) -> FleetStats {
        let stats = |lane: &Lane| FleetStats {
            in_flight: lane.in_flight(),
            queued: lane.queued(),
            is_cut_off: lane.failure().is_some(),
        };
        self.state().lanes.get(key).map(|(lane, _)| stats(lane)).unwrap_or_default()
    }
}
