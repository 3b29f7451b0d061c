//! Finding the primitives that may have stalled, and copying what is known of those alone.

use std::collections::{BTreeMap, BTreeSet};
use std::vec::Vec;

use super::claim::Claim;
use super::clock::Nanos;
use super::holders;
use super::queues::{self, Queue};
use super::record::{Record, Site, State};

/// The records of one primitive that differ only in age.
#[derive(Clone, Copy, Debug)]
pub(super) struct Group {
    pub(super) state: State,
    pub(super) claim: Claim,
    pub(super) site: Site,
    pub(super) oldest: Nanos,
    pub(super) newest: Nanos,
    pub(super) count: usize,
}

/// One primitive. It is read in steps, so it is of one moment only if nothing moves.
pub(super) struct Snapshot {
    pub(super) queue: Queue,
    /// By state, and then the oldest first.
    pub(super) groups: Vec<Group>,
    pub(super) is_only_pacing: bool,
    pub(super) now: Nanos,
    pub(super) threshold: Nanos,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Stalls,
    /// It passes over those whose only old waiters are idle or in a line that moves.
    Hangs,
}

impl Snapshot {
    /// Those that are starved, or have an old grant, or in `Scope::Stalls` an old waiter.
    pub(super) fn all(now: Nanos, threshold: Nanos, scope: Scope) -> Vec<Self> {
        let is_old = |record: &Record| {
            let counts = scope == Scope::Stalls || record.state == State::Granted;
            (counts && now.checked_sub(record.since)? >= threshold).then_some(record.primitive)
        };
        let is_starved = |queue: &Queue| {
            (queue.starved_for(now)? >= threshold)
                .then(|| (queue.description.id, queue.probe.clone()))
        };
        // Unlike `collect`, `extend` keeps no copy of the repeats.
        let (mut found, mut pacing) = (BTreeSet::new(), BTreeSet::new());
        found.extend(queues::scan_waiters(&is_old));
        for (id, probe) in queues::scan_queues(&is_starved) {
            found.insert(id);
            if probe.is_some_and(|probe| probe.upgrade().is_none_or(|it| it.is_only_pacing())) {
                pacing.insert(id);
            }
        }
        if found.is_empty() {
            return Vec::new();
        }

        let is_wanted = |record: &Record| {
            (!record.claim.is_empty() && found.contains(&record.primitive)).then_some(*record)
        };
        let mut groups = BTreeMap::<_, Group>::new();
        for record in holders::scan(&is_wanted).chain(queues::scan_waiters(&is_wanted)) {
            let key = (record.primitive, (record.state, record.claim, record.site));
            let group = groups.entry(key).or_insert(Group::of(&record, 0));
            group.oldest = group.oldest.min(record.since);
            group.newest = group.newest.max(record.since);
            group.count += 1;
        }
        let mut by_primitive = BTreeMap::<_, Vec<_>>::new();
        groups
            .into_iter()
            .for_each(|((id, _), group)| by_primitive.entry(id).or_default().push(group));

        // Last, so that whatever has moved since the first look counts as progress.
        let copy = |queue: &Queue| found.contains(&queue.description.id).then(|| queue.clone());
        let snapshot = |queue: Queue| {
            let id = queue.description.id;
            let mut groups = by_primitive.remove(&id).unwrap_or_default();
            let matters = |(last, _): &(Record, _)| {
                !queue.is_blocked() || now.saturating_sub(last.since) < threshold
            };
            groups
                .extend(queue.gave_up.filter(matters).map(|(last, count)| Group::of(&last, count)));
            for group in groups.iter_mut().filter(|group| group.oldest == 0) {
                group.oldest = queue.began;
            }
            groups.sort_by_key(|group| (group.state, group.oldest));
            Self { queue, groups, is_only_pacing: pacing.contains(&id), now, threshold }
        };
        queues::scan_queues(&copy).map(snapshot).collect()
    }

    pub(super) fn age(&self, since: Nanos) -> Nanos {
        self.now.saturating_sub(since)
    }

    pub(super) fn in_state(&self, state: State) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.state == state)
    }

    /// When the first in that state entered it, if that is at least the threshold ago.
    pub(super) fn old(&self, state: State) -> Option<Nanos> {
        let since = self.in_state(state).next()?.oldest;
        (self.now.checked_sub(since)? >= self.threshold).then_some(since)
    }

    /// For how long its waiters have been starved, if that is at least the threshold.
    pub(super) fn starved_for(&self) -> Option<Nanos> {
        self.queue.starved_for(self.now).filter(|&span| span >= self.threshold)
    }
}

impl Group {
    fn of(record: &Record, count: usize) -> Self {
        let Record { state, claim, site, since, .. } = *record;
        Self { state, claim, site, oldest: since, newest: since, count }
    }
}
