//! The order in which a replica's lanes fall due.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use crate::key::Key;

/// Which calls go first when more are due than may be on their way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// It renews a lease or reports a release, so that nothing is held longer than it should be, or lost.
    Lease,
    Request,
    /// It only restores what an idle key had spent.
    Restore,
}

/// When one lane next has something to do.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Due {
    pub(crate) timer: Option<Instant>,
    pub(crate) call: Option<(Urgency, Instant)>,
}

impl Due {
    pub(crate) fn earliest(self) -> Option<Instant> {
        self.timer.into_iter().chain(self.call.map(|call| call.1)).min()
    }
}

type Entries = BTreeSet<(Instant, Key)>;

#[derive(Default)]
pub(crate) struct Agenda {
    timers: Entries,
    /// For each urgency.
    calls: [Entries; 3],
}

fn first_due(entries: &Entries, now: Instant) -> Option<Key> {
    entries.first().filter(|first| first.0 <= now).map(|first| Arc::clone(&first.1))
}

impl Agenda {
    pub(crate) fn refile(&mut self, key: &Key, former: Due, due: Due) {
        let entry = |moment| (moment, Arc::clone(key));
        if former.timer != due.timer {
            former.timer.map(|moment| self.timers.remove(&entry(moment)));
            self.timers.extend(due.timer.map(entry));
        }
        if former.call != due.call {
            former
                .call
                .map(|(urgency, moment)| self.calls[urgency as usize].remove(&entry(moment)));
            due.call.map(|(urgency, moment)| self.calls[urgency as usize].insert(entry(moment)));
        }
    }

    pub(crate) fn due_timer(&self, now: Instant) -> Option<Key> {
        first_due(&self.timers, now)
    }

    pub(crate) fn due_call(&self, now: Instant) -> Option<Key> {
        self.calls.iter().find_map(|calls| first_due(calls, now))
    }

    pub(crate) fn next_timer(&self) -> Option<Instant> {
        self.timers.first().map(|first| first.0)
    }

    pub(crate) fn next_call(&self) -> Option<Instant> {
        self.calls.iter().filter_map(|calls| Some(calls.first()?.0)).min()
    }
}
