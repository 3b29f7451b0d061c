//! Telling why a primitive has stalled.

use super::claim::{Claim, Kind};
use super::record::State;
use super::snapshot::{Group, Snapshot};

/// Why a primitive has stalled. The [pitfalls](crate::guide::pitfalls) show the reports and the cures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// A future was granted what it asked for, and has not been polled since.
    UnpolledGrant,
    /// A waiter asks for more permits than the semaphore has, free and held together.
    ///
    /// A semaphore that is used as a signal looks like this while it waits for `add_permits`.
    NeverFits,
    /// A read waits behind a writer, which waits for the readers. If it comes from one of them, that is a deadlock.
    ReadBehindWriter,
    /// Everyone waits for something to do: a message, a notification, a value, or the drain of a semaphore that is still open.
    /// A stage that reserves a slot before it reads its input counts too.
    ///
    /// It is no hang, though a message that will never come looks the same.
    Idle,
    /// The line is old, but someone was served lately, or gave something back. It is no hang.
    Backlog,
    /// A throttle serves nobody only because of a rate, a budget or a pause. It is no hang.
    Throttled,
}

impl Cause {
    /// The first that applies.
    pub(super) fn of(snapshot: &Snapshot) -> Option<Self> {
        let description = snapshot.queue.description;
        let waiters = || snapshot.groups.iter().filter(|group| group.state >= State::Waiting);
        let is_idle = |waiter: &Group| match waiter.claim {
            Claim::Slots(_) => waits_behind_its_own_stage(snapshot, waiter),
            claim => description.is_idle(claim),
        };
        let is_too_large = |waiter: &Group| matches!(waiter.claim, Claim::Permits(n) if n as i64 > description.capacity);
        // A `Notified` is often kept while its task does other work, which is fine unless someone else waits.
        let grant_matters = description.kind != Kind::Notify || waiters().next().is_some();

        if snapshot.old(State::Granted).is_some() && grant_matters {
            Some(Self::UnpolledGrant)
        } else if waiters().all(is_idle) {
            Some(Self::Idle)
        } else if snapshot.starved_for().is_none() {
            Some(Self::Backlog)
        } else if snapshot.is_only_pacing {
            Some(Self::Throttled)
        } else if description.kind == Kind::Semaphore && waiters().any(is_too_large) {
            Some(Self::NeverFits)
        } else {
            has_read_behind_writer(snapshot).then_some(Self::ReadBehindWriter)
        }
    }
}

/// Whether it is reservations that leave it no room, and not messages, and its own line holds one of them.
fn waits_behind_its_own_stage(snapshot: &Snapshot, waiter: &Group) -> bool {
    let holders = || snapshot.in_state(State::Holding);
    let reserved: usize = holders().map(|group| group.claim.weight() * group.count).sum();
    (reserved + waiter.claim.weight()) as i64 > snapshot.queue.description.capacity
        && holders().any(|holder| holder.site == waiter.site)
}

/// Whether a read that the holders leave room for has come after a writer that still waits.
fn has_read_behind_writer(snapshot: &Snapshot) -> bool {
    let holders = || snapshot.in_state(State::Holding);
    let is_write = |group: &&Group| matches!(group.claim, Claim::Write | Claim::Upgrade);
    let Some(writer) = snapshot.in_state(State::Waiting).find(is_write) else { return false };
    let readers = holders().map(|group| group.count as i64).sum();
    let has_room = (1..snapshot.queue.description.capacity).contains(&readers)
        && !holders().any(|holder| is_write(&holder));
    let may_be_upgradable = !holders().any(|holder| holder.claim == Claim::UpgradableRead);
    has_room
        && snapshot.in_state(State::Waiting).filter(|it| it.newest >= writer.oldest).any(|it| {
            it.claim == Claim::Read || (it.claim == Claim::UpgradableRead && may_be_upgradable)
        })
}
