//! The record of every waiter, and of each primitive that has any.

use std::sync::Weak;

use super::claim::{Claim, Kind, Probe};
use super::clock::Nanos;
use super::record::{Description, Key, PrimitiveId, Record, State};
use super::slab::{Shard, Slab};

const SHARDS: usize = 16;

static TABLES: [Shard<Tables>; SHARDS] =
    [const { Shard::new(Tables { queues: Slab::new(), waiters: Waiters(Slab::new(), 0) }) };
        SHARDS];

/// A primitive's queue and its waiters are in one shard.
pub(super) struct Tables {
    pub(super) queues: Slab<Queue, 16>,
    pub(super) waiters: Waiters,
}

pub(super) fn with<O>(primitive: PrimitiveId, section: impl FnOnce(&mut Tables) -> O) -> O {
    TABLES[(primitive.0 % SHARDS as u64) as usize].with(section)
}

pub(super) fn scan_queues<O>(select: &impl Fn(&Queue) -> Option<O>) -> impl Iterator<Item = O> {
    TABLES.iter().flat_map(move |shard| shard.scan(|tables| &mut tables.queues, select))
}

pub(super) fn scan_waiters<O>(select: &impl Fn(&Record) -> Option<O>) -> impl Iterator<Item = O> {
    let select = move |(_, record): &(Key, Record)| select(record);
    TABLES.iter().flat_map(move |shard| shard.scan(|tables| &mut tables.waiters.0, select))
}

/// The records, and the last serial number. Whoever ends a wait may use a key after its record has gone.
pub(super) struct Waiters(Slab<(Key, Record), 128>, u32);

impl Waiters {
    pub(super) fn insert(&mut self, record: Record) -> Key {
        self.1 = self.1.wrapping_add(1);
        let index = self.0.insert((Key::new(true, 0, 0), record));
        let key = Key::new(true, index, self.1);
        self.0.get_mut(index).into_iter().for_each(|place| place.0 = key);
        key
    }

    pub(super) fn get_mut(&mut self, key: Key) -> Option<&mut Record> {
        let (found, record) = self.0.get_mut(key.index())?;
        (*found == key).then_some(record)
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<Record> {
        self.get_mut(key)?;
        self.0.remove(key.index()).map(|(_, record)| record)
    }

    pub(super) fn remove_all(&mut self, primitive: PrimitiveId) {
        self.0.remove_where(|(_, record)| record.primitive == primitive);
    }
}

/// What is known of a primitive from its first waiter on, until none is left and it has made progress since the last gave up.
///
/// A waiter is *blocked* unless its claim is idle. *Progress* is that anyone is served, or gives something back.
#[derive(Clone)]
pub(super) struct Queue {
    pub(super) description: Description,
    pub(super) probe: Option<Weak<dyn Probe>>,
    pub(super) began: Nanos,
    /// The time of the event in hand. It never goes back.
    pub(super) now: Nanos,
    /// Its records in [`Waiters`], granted ones included.
    pub(super) records: usize,
    blocked: usize,
    /// Those that wait for a drain, who are blocked only once the semaphore is closed.
    draining: usize,
    contending: usize,
    /// Since when waiters have been blocked with no progress, whether or not they have stayed.
    pub(super) starved_since: Option<Nanos>,
    /// The last of those that gave up, and how many have.
    pub(super) gave_up: Option<(Record, usize)>,
}

impl Queue {
    pub(super) fn new(description: Description, now: Nanos) -> Self {
        let (probe, records, blocked, draining, contending, starved_since, gave_up) =
            Default::default();
        let began = now;
        Self {
            description,
            probe,
            began,
            now,
            records,
            blocked,
            draining,
            contending,
            starved_since,
            gave_up,
        }
    }

    /// Moves on to `now`. Returns the time that the contending waiters have spent meanwhile, all together.
    pub(super) fn advance(&mut self, now: Nanos) -> f64 {
        let elapsed = now.saturating_sub(self.now);
        self.now += elapsed;
        elapsed as f64 * self.contending as f64
    }

    pub(super) fn begin_wait(&mut self, waiter: &Record) {
        self.records += 1;
        self.contending += usize::from(waiter.claim.contends());
        // A barrier has no holder that could have leaked, so a wait that was given up long ago says nothing of this one.
        if self.description.kind == Kind::Barrier && !self.is_blocked() {
            let (starved, since) = (self.starved_for(self.now), self.starved_since);
            if since.zip(starved).is_some_and(|(since, starved)| self.now - since > 2 * starved) {
                self.make_progress();
            }
        }
        self.count_of(waiter).into_iter().for_each(|count| *count += 1);
        if self.is_blocked() {
            self.starved_since.get_or_insert(self.now);
        }
    }

    pub(super) fn end_wait(&mut self, waiter: &Record, is_served: bool) {
        self.contending -= usize::from(waiter.claim.contends());
        self.count_of(waiter).into_iter().for_each(|count| *count -= 1);
        if is_served {
            self.make_progress();
        } else if !self.description.is_idle(waiter.claim) {
            let count = self.gave_up.map_or(1, |(_, count)| count + 1);
            self.gave_up =
                Some((Record { state: State::GaveUp, since: self.now, ..*waiter }, count));
        }
    }

    fn count_of(&mut self, waiter: &Record) -> Option<&mut usize> {
        match waiter.claim {
            Claim::Drain => Some(&mut self.draining),
            claim => (!claim.is_idle()).then_some(&mut self.blocked),
        }
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.blocked > 0 || (self.draining > 0 && self.description.is_closed)
    }

    pub(super) fn make_progress(&mut self) {
        (self.starved_since, self.gave_up) = (self.is_blocked().then_some(self.now), None);
    }

    /// For how long waiters have been starved, up to `now` or to when the last gave up. `None` if they have not.
    pub(super) fn starved_for(&self, now: Nanos) -> Option<Nanos> {
        let last = self.gave_up.filter(|_| !self.is_blocked());
        last.map_or(now, |(waiter, _)| waiter.since).checked_sub(self.starved_since?)
    }
}
