//! What a replica's lock guards.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use crate::FleetError;
use crate::agenda::{Agenda, Due};
use crate::health::{Health, Hearing};
use crate::key::Key;
use crate::lane::{Lane, Turn};
use crate::report::Event;

#[derive(Default)]
pub(super) struct State {
    pub(super) lanes: HashMap<Key, Entry>,
    pub(super) agenda: Agenda,
    /// How many lanes are not idle, and how many have a failure of their own, with the latest of those.
    pub(super) busy: usize,
    failing: usize,
    latest_failure: Option<FleetError>,
    /// Whether the last word to the operator was of a failure.
    has_reported_failure: bool,
    /// Numbers tickets and calls alike.
    serial: u64,
    pub(super) health: Health,
    pub(super) has_marker: bool,
    pub(super) has_missed_beat: bool,
    pub(super) hearing: Hearing,
    /// Whether the operator has been told why it does not hear notices.
    pub(super) has_reported_deafness: bool,
    pub(super) calls_out: usize,
    /// When the last call ended. While Redis is down, the next waits a little after that.
    pub(super) last_call: Option<Instant>,
    /// The record of the last call that succeeded.
    pub(super) last_answered: Option<Key>,
    pub(super) is_closed: bool,
    /// Whether its last handle has gone.
    pub(super) is_abandoned: bool,
    pub(super) has_stopped: bool,
    /// The upkeep's waker, and when it will look again by itself.
    pub(super) upkeep: Option<(Waker, Option<Instant>)>,
    pub(super) idlers: Vec<Waker>,
}

#[derive(Default)]
pub(super) struct Entry {
    pub(super) lane: Lane,
    /// Its place in the agenda.
    due: Due,
    /// The version of the replica's health that it has been told of.
    health: u64,
}

impl State {
    pub(super) fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// Runs `step` on a lane, which is made if need be, and files the lane again or forgets it.
    pub(super) fn step<O>(
        &mut self,
        key: &Key,
        turn: &mut Turn<'_>,
        step: impl FnOnce(&mut Lane, &mut Turn<'_>) -> O,
    ) -> O {
        let Entry { lane, due: filed, health } = self.lanes.entry(Arc::clone(key)).or_default();
        let (was_busy, was_failing) = (!lane.is_idle(), lane.own_failure().is_some());
        if std::mem::replace(health, self.health.version) != self.health.version {
            lane.follow(&self.health, turn);
        }
        let output = step(lane, turn);

        let is_done = lane.can_be_forgotten(turn.now);
        let failure = lane.own_failure().filter(|_| !is_done);
        self.busy = self.busy + usize::from(!lane.is_idle()) - usize::from(was_busy);
        self.failing = self.failing + usize::from(failure.is_some()) - usize::from(was_failing);
        if !was_failing && failure.is_some() {
            self.latest_failure = failure.cloned();
        }
        let due = if is_done { Due::default() } else { lane.due() };
        self.agenda.refile(key, std::mem::replace(filed, due), due);
        if is_done {
            self.lanes.remove(key);
        }

        let is_sooner = |planned: Option<Instant>| {
            due.earliest().is_some_and(|due| planned.is_none_or(|planned| due < planned))
        };
        if self.upkeep.as_ref().is_some_and(|upkeep| is_sooner(upkeep.1))
            || (self.is_abandoned && self.busy == 0)
        {
            self.wake_upkeep(turn);
        }
        if self.busy == 0 {
            turn.aftermath.wake.append(&mut self.idlers);
        }
        output
    }

    pub(super) fn step_each(
        &mut self,
        is_picked: impl Fn(&Lane) -> bool,
        turn: &mut Turn<'_>,
        mut step: impl FnMut(&mut Lane, &mut Turn<'_>),
    ) {
        let picked = self.lanes.iter().filter(|(_, entry)| is_picked(&entry.lane));
        for key in Vec::from_iter(picked.map(|(key, _)| Arc::clone(key))) {
            self.step(&key, turn, &mut step);
        }
    }

    /// Runs `change`, and tells the lanes that are in use what it has changed. The others are told when they next are.
    pub(super) fn change_health<O>(
        &mut self,
        turn: &mut Turn<'_>,
        change: impl FnOnce(&mut Health) -> O,
    ) -> O {
        let before = self.health.version;
        let output = change(&mut self.health);
        if self.health.version != before {
            self.step_each(|lane| !lane.is_at_rest(), turn, |_, _| {});
            self.wake_upkeep(turn);
        }
        output
    }

    pub(super) fn wake_upkeep(&mut self, turn: &mut Turn<'_>) {
        turn.aftermath.wake.extend(self.upkeep.take().map(|upkeep| upkeep.0));
    }

    /// Why Redis cannot be used for this key, if it cannot.
    pub(super) fn failure(&self, key: &Key) -> Option<&FleetError> {
        self.health.outage.as_ref().or_else(|| self.lanes.get(key)?.lane.own_failure())
    }

    /// Tells the operator when Redis has become of no use for any key, and when it is of use for all again.
    pub(super) fn report_failure(&mut self, turn: &mut Turn<'_>) {
        let failure = self
            .health
            .outage
            .as_ref()
            .or(self.latest_failure.as_ref().filter(|_| self.failing > 0));
        if std::mem::replace(&mut self.has_reported_failure, failure.is_some()) != failure.is_some()
        {
            turn.aftermath.events.push(failure.cloned().map_or(Event::Restored, Event::CutOff));
        }
    }
}
