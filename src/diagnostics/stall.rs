//! The report on one primitive, and its text.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};
use std::vec::Vec;

use super::cause::Cause;
use super::claim::{Claim, Kind};
use super::hooks::Site;
use super::registry::{Description, RecordId, Snapshot, State};

/// A primitive at which something has been stuck. Print it with `{}`.
///
/// The text names who holds and who waits, each by `file:line` and with its age. It is for people, and its wording may
/// change. A stall is a copy, and keeps nothing of the primitive alive.
#[derive(Clone, Debug)]
pub struct Stall {
    description: Description,
    cause: Option<Cause>,
    duration: Duration,
    groups: Vec<Group>,
    /// The first waiter to arrive of those that are stuck, and the last to arrive of anyone.
    pub(super) first_stuck: RecordId,
    pub(super) last_arrival: RecordId,
}

/// The records that differ only in age, which share a line of the text.
#[derive(Clone, Debug)]
struct Group {
    state: State,
    claim: Claim,
    site: Site,
    longest: Duration,
    count: usize,
}

impl Stall {
    /// Why it has stalled, where that can be told.
    ///
    /// `None` means that the waiters wait in the ordinary way: for a holder that is slow or deadlocked, or for room in a
    /// channel that nobody reads.
    pub fn cause(&self) -> Option<Cause> {
        self.cause
    }

    /// The age of the oldest wait, or of the oldest grant that has not been polled, when the report was made.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    pub(super) fn find(mut snapshot: Snapshot, longer_than: Duration) -> Option<Self> {
        let now = Instant::now();
        let age = |since| now.saturating_duration_since(since);
        let is_old = |since| age(since) >= longer_than;
        let records = &mut snapshot.records;
        records.retain(|(_, record)| !matches!(record.claim, Claim::Permits(0) | Claim::Slots(0)));
        let stuck = || {
            records
                .iter()
                .filter(|(_, record)| record.state != State::Holding && is_old(record.since))
        };
        let (first_stuck, last_arrival) = (stuck().next()?.0, records.last()?.0);
        let duration = stuck().map(|(_, record)| age(record.since)).max()?;

        let (mut groups, mut indices) = (Vec::new(), BTreeMap::new());
        for (_, record) in &*records {
            let (state, claim, site) = (record.state, record.claim, record.site);
            let index = *indices.entry((state, claim, site)).or_insert_with(|| {
                groups.push(Group { state, claim, site, longest: Duration::ZERO, count: 0 });
                groups.len() - 1
            });
            groups[index].longest = groups[index].longest.max(age(record.since));
            groups[index].count += 1;
        }
        groups.sort_by_key(|group| group.state);

        let (description, cause) = (snapshot.description, Cause::of(&snapshot, is_old));
        Some(Self { description, cause, duration, groups, first_stuck, last_arrival })
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Description { kind, created, capacity } = self.description;
        let verb = if self.cause == Some(Cause::Idle) { "been idle" } else { "stalled" };
        write!(f, "{kind:?} created at {created} has {verb} for {:.1?}", self.duration)?;
        match self.cause {
            Some(Cause::UnpolledGrant) => {
                f.write_str(": nobody polls a future that has its grant")?
            }
            Some(Cause::NeverFits) => {
                write!(f, ": a request can never fit in its total of {capacity}")?
            }
            Some(Cause::ReadBehindWriter) => {
                f.write_str(": a read waits behind a writer, which waits for the readers")?
            }
            Some(Cause::Idle) | None => {}
        }
        for &Group { state, claim, site, longest, count } in &self.groups {
            let what = Wording(kind, claim);
            match state {
                State::Holding => write!(f, "\n  {site} has held {what} for {longest:.1?}")?,
                State::Granted => write!(f, "\n  {site} was granted {what} {longest:.1?} ago")?,
                State::Waiting => write!(f, "\n  {site} has waited {longest:.1?} for {what}")?,
            }
            if count > 1 {
                write!(f, " (the oldest of {count})")?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0.file(), self.0.line())
    }
}

/// A claim in the words of its primitive.
struct Wording(Kind, Claim);

impl fmt::Display for Wording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.1 {
            _ if self.0 == Kind::Mutex => "the lock",
            Claim::Permits(1) => "1 permit",
            Claim::Permits(n) => return write!(f, "{n} permits"),
            Claim::PermitsUpTo(n) => return write!(f, "up to {n} permits"),
            Claim::Read => "a read",
            Claim::UpgradableRead => "an upgradable read",
            Claim::Write => "a write",
            Claim::Upgrade => "an upgrade",
            Claim::Notification => "a notification",
            Claim::Slots(1) => "1 slot",
            Claim::Slots(n) => return write!(f, "{n} slots"),
            Claim::Message => "a message",
        })
    }
}
