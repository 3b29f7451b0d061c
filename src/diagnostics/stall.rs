//! The report on one primitive, and its text.

use std::cmp::Reverse;
use std::fmt;
use std::panic::Location;
use std::time::Duration;
use std::vec::Vec;

use super::cause::Cause;
use super::claim::{Claim, Kind};
use super::clock::{self, Nanos};
use super::record::{Description, State};
use super::snapshot::{Group, Scope, Snapshot};

/// A primitive at which someone has waited too long. Print it with `{}`, or log its fields.
///
/// The text names who holds and who waits, each by `file:line` and with its age. It is for people, and its wording may
/// change. A stall is a copy, and keeps nothing of the primitive alive.
#[derive(Clone, Debug)]
pub struct Stall {
    pub(super) description: Description,
    cause: Option<Cause>,
    duration: Duration,
    participants: Vec<Participant>,
    /// False while nobody waits and the last to give up did so long ago. It goes on if another comes before any progress.
    pub(super) is_current: bool,
    /// When its grant was made or its starving began, which tells one hang from the next.
    pub(super) onset: Option<Nanos>,
    /// When the first came of those who have themselves waited too long, and when the last waiter came.
    pub(super) first_stuck: Option<Nanos>,
    pub(super) last_arrival: Option<Nanos>,
}

/// Those who hold, or wait for, the same thing from the same line. Its `Display` is one line of a [`Stall`]'s.
#[derive(Clone, Debug)]
pub struct Participant {
    kind: Kind,
    group: Group,
    duration: Duration,
}

impl Stall {
    /// Why it has stalled, where that can be told.
    ///
    /// `None` is an ordinary hang: a holder has leaked, is deadlocked or is slow, or nobody reads a full channel.
    pub fn cause(&self) -> Option<Cause> {
        self.cause
    }

    /// Whether someone should look at it. That is so unless its cause is [`Idle`](Cause::Idle),
    /// [`Backlog`](Cause::Backlog) or [`Throttled`](Cause::Throttled).
    pub fn is_hang(&self) -> bool {
        is_hang(self.cause)
    }

    /// The age of the oldest wait or unpolled grant when the report was made, or the time without progress if that is longer.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// Where the primitive was made.
    pub fn location(&self) -> &'static Location<'static> {
        self.description.site.0
    }

    /// Those that have a permit, a guard, a reservation, a wait group's handle or an unpolled grant. While someone waits
    /// for a message, also the live senders.
    pub fn holders(&self) -> impl Iterator<Item = &Participant> {
        self.participants.iter().filter(|it| it.group.state < State::Waiting)
    }

    /// Those that wait, the longest first, and then the last that has given up.
    pub fn waiters(&self) -> impl Iterator<Item = &Participant> {
        self.participants.iter().filter(|it| it.group.state >= State::Waiting)
    }

    /// The longest first.
    pub(super) fn all(longer_than: Duration, scope: Scope) -> Vec<Self> {
        let snapshots = Snapshot::all(clock::now(), clock::nanos(longer_than), scope);
        let mut stalls = Vec::from_iter(snapshots.iter().filter_map(Self::find));
        stalls.sort_by_key(|stall| Reverse(stall.duration));
        stalls
    }

    fn find(snapshot: &Snapshot) -> Option<Self> {
        let Snapshot { queue, groups, threshold, .. } = snapshot;
        let (grant, wait) = (snapshot.old(State::Granted), snapshot.old(State::Waiting));
        let first_stuck = grant.into_iter().chain(wait).min();
        let duration = first_stuck.map(|since| snapshot.age(since)).max(snapshot.starved_for())?;

        let waiting = || snapshot.in_state(State::Waiting);
        let wants_message = waiting().any(|group| group.claim == Claim::Message);
        let shown = groups.iter().filter(|group| wants_message || group.claim != Claim::Sender);
        let participants = shown.map(|&group| {
            let duration = Duration::from_nanos(snapshot.age(group.oldest));
            Participant { kind: queue.description.kind, group, duration }
        });
        let is_recent = |group: &Group| snapshot.age(group.newest) < *threshold;
        Some(Self {
            description: queue.description,
            cause: Cause::of(snapshot),
            duration: Duration::from_nanos(duration),
            participants: participants.collect(),
            is_current: first_stuck.is_some()
                || queue.is_blocked()
                || snapshot.in_state(State::GaveUp).any(is_recent),
            onset: grant.or(queue.starved_since),
            first_stuck,
            last_arrival: waiting()
                .chain(snapshot.in_state(State::Granted))
                .map(|it| it.newest)
                .max(),
        })
    }
}

pub(super) fn is_hang(cause: Option<Cause>) -> bool {
    !matches!(cause, Some(Cause::Idle | Cause::Backlog | Cause::Throttled))
}

impl Participant {
    /// Their line.
    pub fn location(&self) -> &'static Location<'static> {
        self.group.site.0
    }

    /// For how long the oldest has held or waited, or how long ago the last gave up.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// How many they are.
    pub fn count(&self) -> usize {
        self.group.count
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Description { kind, site, capacity, .. } = self.description;
        let verb = match self.cause {
            Some(Cause::Idle) => "been idle",
            Some(Cause::Backlog) => "had a backlog",
            Some(Cause::Throttled) => "kept to its limits",
            _ => "stalled",
        };
        write!(f, "{kind:?} created at {site} has {verb} for {:.1?}", self.duration)?;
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
            _ => {}
        }
        self.participants.iter().try_for_each(|participant| write!(f, "\n  {participant}"))
    }
}

impl fmt::Display for Participant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, group: Group { state, claim, site, count, .. }, duration } = *self;
        let what = Wording(kind, claim, state);
        match state {
            State::Holding if claim == Claim::Sender => {
                write!(f, "{site} has kept {what} for {duration:.1?}")
            }
            State::Holding => write!(f, "{site} has held {what} for {duration:.1?}"),
            State::Granted => write!(f, "{site} was granted {what} {duration:.1?} ago"),
            State::Waiting => write!(f, "{site} has waited {duration:.1?} for {what}"),
            State::GaveUp => write!(f, "{site} gave up waiting for {what} {duration:.1?} ago"),
        }?;
        let which = if state == State::GaveUp { "last" } else { "oldest" };
        if count > 1 { write!(f, " (the {which} of {count})") } else { Ok(()) }
    }
}

/// A claim in the words of its primitive.
struct Wording(Kind, Claim, State);

impl fmt::Display for Wording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.1 {
            _ if matches!(self.0, Kind::Mutex | Kind::KeyedMutex) => "the lock",
            Claim::Permits(1) | Claim::Allowance | Claim::Turn => "1 permit",
            Claim::Permits(n) => return write!(f, "{n} permits"),
            Claim::PermitsUpTo(n) => return write!(f, "up to {n} permits"),
            Claim::Drain => "the drain",
            Claim::Read => "a read",
            Claim::UpgradableRead => "an upgradable read",
            Claim::Write => "a write",
            Claim::Upgrade => "an upgrade",
            Claim::Others => "the others",
            Claim::Handle => "a handle",
            Claim::Initialization if self.2 < State::Waiting => "the turn to make the value",
            Claim::Initialization => "the value",
            Claim::Notification => "a notification",
            Claim::Slots(1) => "1 slot",
            Claim::Slots(n) => return write!(f, "{n} slots"),
            Claim::Sender => "a sender",
            Claim::Message if self.0 == Kind::Watch => "a change",
            Claim::Message if self.0 == Kind::SetOnce => "the value",
            Claim::Message => "a message",
        })
    }
}
