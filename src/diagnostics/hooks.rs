//! What the primitives call, always outside their internal locks. `disabled.rs` has the same items, empty.
//!
//! | Hook | Where it lives | What it does |
//! |---|---|---|
//! | `Primitive` | each `Monitor`, throttle and `oneshot` receiver | It has a number that is never reused, and the accounts that divide waiting time among holders. It removes its records when it is dropped. |
//! | `Entry` | each waiter, permit, guard, reservation and sender | It has the user's line, from `#[track_caller]`, and the key of one record. |
//! | `Rendezvous` | each node | A waiter is recorded just after it joins its line. Its key meets its verdict here, whichever comes first. |
//!
//! A holder's record goes in a table of its own thread's, with no reading of the clock. Only a primitive with waiters has a `Queue`, in one of 16 shared
//! tables. That notes when it last made progress, so a hang is told from one record. A scan looks at ages first, and at 256 records for each turn at a lock.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, AtomicU64};
use std::{fmt, mem};

use super::claim::{Claim, Kind, Probe};
use super::clock::{self, Nanos};
use super::holders;
use super::queues::{self, Queue, Tables, Waiters};
use super::record::{Description, Key, Origin, PrimitiveId, Record, Site, State};
use super::totals::{self, Sum};
use crate::sys::atomic;

/// The user's line, and the record that it has as a waiter or a holder, if any. Its owner passes it to
/// [`Primitive::end`] before it goes.
pub(crate) struct Entry {
    site: Site,
    key: Option<Key>,
}

impl Entry {
    #[inline]
    #[track_caller]
    pub(crate) fn caller() -> Self {
        Self::at(Site::caller())
    }

    #[inline]
    pub(crate) fn at(site: Site) -> Self {
        Self { site, key: None }
    }

    #[inline]
    pub(crate) fn site(&self) -> Site {
        self.site
    }

    /// Moves the record out, and keeps the line.
    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::at(self.site))
    }

    /// Names the line that the next record is for.
    #[inline]
    pub(crate) fn set_site(&mut self, site: Site) {
        self.site = site;
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// Where a waiter's key meets its verdict. The waiter is recorded just after it joins its line, and may be chosen before
/// that. Each side swaps in what it knows, and whichever comes second updates the record.
///
/// The key's swap (`Release`) pairs with the verdict's (`Acquire`), which so finds the record.
pub(crate) struct Rendezvous(atomic::AtomicU64);

/// No waiter's key is one of these.
const NOTHING: u64 = 0;
const DISMISSED: u64 = 1;
const GRANTED: u64 = 2;

/// A waiter's record that must hear whether it was granted, unless its owner will see to that.
pub(crate) struct Notice(Option<(Key, bool)>);

impl Rendezvous {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(atomic::AtomicU64::new(NOTHING))
    }

    #[inline]
    pub(crate) fn decide(&self, is_granted: bool) -> Notice {
        let key = self.0.swap(if is_granted { GRANTED } else { DISMISSED }, AcqRel);
        Notice(NonZeroU64::new(key).map(|key| (Key(key), is_granted)))
    }
}

/// A primitive's identity and accounts. It moves with the primitive, and takes the records of forgotten guards and
/// futures with it when it is dropped. Not nameable outside the crate.
///
/// The atomics publish nothing else, so they are `Relaxed` unless they say otherwise.
#[derive(Debug)]
pub struct Primitive {
    origin: Origin,
    /// 0 until its first record, because a `const` constructor cannot draw a number.
    id: AtomicU64,
    /// One more than the index of its [`Queue`], or 0 if it has none. Changed under the shard's lock.
    queue: AtomicU32,
    /// Whether that queue wants to hear of progress.
    is_starved: AtomicBool,
    /// These two change, and then `queue` is read. A new queue is stored, and then these are read. With `SeqCst`, one of
    /// the two sees the other, so the queue's copy is never left stale.
    capacity: AtomicI64,
    is_closed: AtomicBool,
    /// The weight of all that is held or granted.
    held: AtomicU64,
    /// All the time that waiters have contended for so far, for each unit of weight that was held meanwhile. A holder is
    /// charged its weight times what this grew by while it held.
    charge: Sum,
    /// The part of that time which is not a holder's fault, and is charged to the next call of [`Self::serve`].
    unserved: Sum,
}

impl Primitive {
    #[track_caller]
    pub(crate) const fn new(kind: Kind, capacity: usize) -> Self {
        Self::of(Origin::caller(kind), capacity)
    }

    #[inline]
    pub(crate) const fn of(origin: Origin, capacity: usize) -> Self {
        Self {
            origin,
            id: AtomicU64::new(0),
            queue: AtomicU32::new(0),
            is_starved: AtomicBool::new(false),
            capacity: AtomicI64::new(capacity as i64),
            is_closed: AtomicBool::new(false),
            held: AtomicU64::new(0),
            charge: Sum::new(),
            unserved: Sum::new(),
        }
    }

    pub(crate) fn origin(&self) -> Origin {
        self.origin
    }

    /// The line that made it, for a wait that has no line of its own.
    pub(crate) fn site(&self) -> Site {
        self.origin.0.map_or(Site::caller(), |(_, site)| site)
    }

    /// A semaphore has been resized. Changes add up to the same in any order.
    pub(crate) fn add_capacity(&self, change: i64) {
        self.capacity.fetch_add(change, SeqCst);
        if self.queue.load(SeqCst) != 0 {
            self.visit(0, |_, _| ());
        }
    }

    /// A semaphore has been closed, so a wait for its drain begins to count.
    pub(crate) fn close(&self) {
        if !self.is_closed.swap(true, SeqCst) && self.queue.load(SeqCst) != 0 {
            self.make_progress();
        }
    }

    /// Records a waiter, unless `entry` has a record already.
    #[inline]
    pub(crate) fn wait(&self, entry: &mut Entry, claim: Claim) {
        if entry.key.is_none() {
            entry.key = self.add_waiter(entry.site, claim, |_| ());
        }
    }

    /// Records a throttle's waiter.
    pub(crate) fn wait_at(
        &self,
        probe: &Arc<impl Probe + 'static>,
        entry: &mut Entry,
        claim: Claim,
    ) {
        let probe = |queue: &mut Queue| queue.probe = Some(Arc::downgrade(probe) as _);
        entry.key = self.add_waiter(entry.site, claim, probe);
    }

    /// Records a waiter that has just joined its line.
    pub(crate) fn wait_in_line(&self, entry: &mut Entry, claim: Claim, rendezvous: &Rendezvous) {
        self.wait(entry, claim);
        if let Some(key) = entry.key {
            let verdict = rendezvous.0.swap(key.0.get(), AcqRel);
            self.deliver(Notice((verdict != NOTHING).then_some((key, verdict == GRANTED))));
        }
    }

    /// Records a future that was granted what it asked for on arrival, and may not return it at once.
    pub(crate) fn grant(&self, entry: &mut Entry, claim: Claim) {
        let record = self.admit(entry.site, claim);
        let granted = |record| Record { state: State::Granted, since: clock::now(), ..record };
        entry.key = record.map(granted).and_then(holders::insert);
    }

    /// A waiter has its verdict. One that is dismissed holds nobody up, so its record goes.
    #[inline]
    pub(crate) fn deliver(&self, notice: Notice) {
        if let Some((key, is_granted)) = notice.0 {
            self.visit(clock::now(), |queue, waiters| {
                let Some(waiter) = waiters.get_mut(key) else { return };
                self.end_wait(queue, waiter, true);
                if is_granted {
                    self.take_hold(queue, waiter);
                } else {
                    waiters.remove(key);
                    queue.records -= 1;
                }
            });
        }
    }

    /// Records a permit, a guard, a reservation or a handle. It takes over the wait or the grant that `entry` has.
    #[inline]
    pub(crate) fn hold(&self, Entry { site, key }: Entry, claim: Claim) -> Entry {
        let key = key.and_then(|key| self.hand_over(key, claim));
        Entry { site, key: key.or_else(|| self.admit(site, claim).and_then(holders::insert)) }
    }

    /// Divides a holder in two, of the same line and age.
    pub(crate) fn split(&self, entry: &mut Entry, kept: Claim, given: Claim) -> Entry {
        let record = entry.key.and_then(|key| self.remove(key, true));
        let part = |claim| record.and_then(|record| holders::insert(Record { claim, ..record }));
        entry.key = part(kept);
        Entry { site: entry.site, key: part(given) }
    }

    /// Removes the record of a holder that lets go, or of a waiter that is served.
    #[inline]
    pub(crate) fn end(&self, entry: &mut Entry) {
        self.leave(entry, true);
    }

    /// [`Self::end`], for a waiter that is cancelled.
    #[inline]
    pub(crate) fn give_up(&self, entry: &mut Entry) {
        self.leave(entry, false);
    }

    #[inline]
    fn leave(&self, entry: &mut Entry, is_served: bool) {
        match entry.key.take() {
            Some(key) if key.is_waiter() => self.leave_line(key, is_served),
            Some(key) => self.leave_holders(key),
            None => {}
        }
    }

    fn leave_line(&self, key: Key, is_served: bool) {
        self.remove_waiter(key, is_served).inspect(|record| self.let_go(record));
    }

    fn leave_holders(&self, key: Key) {
        holders::remove(key).inspect(|record| self.let_go(record));
    }

    #[inline(always)]
    fn let_go(&self, record: &Record) {
        let weight = record.claim.weight();
        if weight > 0 {
            self.note_progress();
            self.held.fetch_sub(weight as u64, Relaxed);
            self.settle(record);
        }
    }

    /// This line has let waiters go without holding anything: it has received a message, or come last to a barrier.
    #[inline]
    pub(crate) fn serve(&self, site: Site) {
        self.note_progress();
        totals::add_hold(site, self.unserved.take());
    }
}

impl Primitive {
    #[inline]
    fn id(&self) -> PrimitiveId {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        if self.id.load(Relaxed) == 0 {
            _ = self.id.compare_exchange(0, NEXT.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
        PrimitiveId(self.id.load(Relaxed))
    }

    /// Runs `event` on its queue, once that has been moved on to `now`. The queue is made and removed here.
    fn visit<O>(&self, now: Nanos, event: impl FnOnce(&mut Queue, &mut Waiters) -> O) -> Option<O> {
        let ((kind, site), id) = (self.origin.0?, self.id());
        let describe = || {
            let (capacity, is_closed) = (self.capacity.load(SeqCst), self.is_closed.load(SeqCst));
            Description { id, kind, site, capacity, is_closed }
        };
        queues::with(id, |Tables { queues, waiters }| {
            if self.queue.load(Relaxed) == 0 {
                self.queue.store(queues.insert(Queue::new(describe(), now)) as u32 + 1, SeqCst);
            }
            let index = self.queue.load(Relaxed) as usize - 1;
            let queue = queues.get_mut(index)?;
            queue.description = describe();
            self.share_out(queue.advance(now), &queue.description);
            let output = event(queue, waiters);
            self.is_starved.store(queue.starved_since.is_some(), Relaxed);
            if queue.records == 0 && queue.starved_since.is_none() {
                queues.remove(index);
                self.queue.store(0, Relaxed);
            }
            Some(output)
        })
    }

    /// Divides time that waiters have contended for among those who kept them waiting.
    fn share_out(&self, waited: f64, description: &Description) {
        let held = self.held.load(Relaxed) as f64;
        // What is not reserved of a full channel is messages that the receiver has not taken.
        let whole = match description.kind {
            Kind::Channel | Kind::Barrier => description.capacity as f64,
            _ => held,
        };
        if whole > 0.0 {
            self.charge.add(waited / whole);
            self.unserved.add(waited * (1.0 - held / whole));
        }
    }

    /// Tells its queue, if that wants to hear.
    #[inline]
    fn note_progress(&self) {
        if self.is_starved.load(Relaxed) {
            self.make_progress();
        }
    }

    #[cold]
    fn make_progress(&self) {
        self.visit(clock::now(), |queue, _| queue.make_progress());
    }

    fn add_waiter(&self, site: Site, claim: Claim, also: impl FnOnce(&mut Queue)) -> Option<Key> {
        self.visit(clock::now(), |queue, waiters| {
            let (primitive, since) = (queue.description.id, queue.now);
            let record =
                Record { primitive, state: State::Waiting, claim, site, since, charge: 0.0 };
            also(queue);
            queue.begin_wait(&record);
            waiters.insert(record)
        })
    }

    fn end_wait(&self, queue: &mut Queue, waiter: &Record, is_served: bool) {
        queue.end_wait(waiter, is_served);
        totals::add_wait(waiter.site, waiter.claim, queue.now - waiter.since);
    }

    /// A waiter is charged as a holder from its grant on, since those behind it wait for it from then.
    fn take_hold(&self, queue: &Queue, waiter: &mut Record) {
        if let Claim::PermitsUpTo(most) = waiter.claim {
            waiter.claim =
                Claim::Permits((most as i64).min(queue.description.capacity.max(1)) as usize);
        }
        (waiter.state, waiter.since, waiter.charge) =
            (State::Granted, queue.now, self.charge.get());
        self.held.fetch_add(waiter.claim.weight() as u64, Relaxed);
    }

    /// The record of a holder that has not waited. While nobody else does, this takes no lock and reads no clock.
    #[inline]
    fn admit(&self, site: Site, claim: Claim) -> Option<Record> {
        self.origin.0?;
        let since = if self.queue.load(Relaxed) == 0 { clock::rough() } else { clock::now() };
        if claim.weight() > 0 {
            self.note_progress();
            self.held.fetch_add(claim.weight() as u64, Relaxed);
        }
        let (primitive, charge) = (self.id(), self.charge.get());
        Some(Record { primitive, state: State::Holding, claim, site, since, charge })
    }

    /// Takes a record out of its table, and returns it if it counts as holding.
    #[inline]
    fn remove(&self, key: Key, is_served: bool) -> Option<Record> {
        if key.is_waiter() { self.remove_waiter(key, is_served) } else { holders::remove(key) }
    }

    fn remove_waiter(&self, key: Key, is_served: bool) -> Option<Record> {
        // With no queue, it was dismissed and its record has gone.
        (self.queue.load(Relaxed) != 0).then_some(())?;
        // A granted waiter's wait has been counted, so only the others read the clock.
        self.visit(0, |queue, waiters| {
            let mut waiter = waiters.remove(key)?;
            queue.records -= 1;
            if waiter.state == State::Waiting {
                self.share_out(queue.advance(clock::now()), &queue.description);
                self.end_wait(queue, &waiter, is_served);
                is_served.then(|| self.take_hold(queue, &mut waiter))?;
            }
            Some(waiter)
        })?
    }

    fn hand_over(&self, key: Key, claim: Claim) -> Option<Key> {
        let mut record = self.remove(key, true)?;
        let (old, new) = (record.claim.weight() as u64, claim.weight() as u64);
        if old != new {
            self.settle(&record);
            record.charge = self.charge.get();
            self.held.fetch_add(new.wrapping_sub(old), Relaxed);
        }
        holders::insert(Record { state: State::Holding, claim, ..record })
    }

    #[inline]
    fn settle(&self, holder: &Record) {
        let charge = (self.charge.get() - holder.charge) * holder.claim.weight() as f64;
        totals::add_hold(holder.site, charge);
    }
}

impl Drop for Primitive {
    #[inline]
    fn drop(&mut self) {
        let id = PrimitiveId(*self.id.get_mut());
        if *self.held.get_mut() != 0 {
            holders::remove_all(id);
        }
        if let Some(index) = self.queue.get_mut().checked_sub(1) {
            queues::with(id, |Tables { queues, waiters }| {
                if queues.remove(index as usize).is_some_and(|queue| queue.records > 0) {
                    waiters.remove_all(id);
                }
            });
        }
    }
}
