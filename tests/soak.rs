//! Sixteen threads mix every kind of operation and cancel at random. At the end everything is accounted for.
//!
//! `cargo test` runs a short one. `SOAK_OPERATIONS` sets the length, as `scripts/sanitize` does.

#![cfg(all(feature = "std", not(baton_loom)))]

#[path = "../examples/harness/gauge.rs"]
mod gauge;

use std::pin::pin;
use std::sync::mpsc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{env, thread};

use baton_sync::channel::{self, Receiver, Sender};
use baton_sync::{Mutex, RwLock, RwLockPolicy, Semaphore};
use fastrand::Rng;
use futures::executor::block_on;
use gauge::Gauge;

const THREADS: u64 = 16;
const PERMITS: usize = 6;
const CAPACITY: usize = 8;

struct Shared {
    semaphore: Semaphore,
    permits_in_use: Gauge,
    mutex: Mutex<u64>,
    /// Both halves are equal whenever nobody writes.
    locks: [RwLock<(u64, u64)>; 3],
    sender: Sender<Box<u64>>,
    receiver: Receiver<Box<u64>>,
}

#[derive(Debug, Default)]
struct Tally {
    increments: u64,
    writes: u64,
    /// Counts, and wrapping sums of the random messages.
    sent: (u64, u64),
    received: (u64, u64),
    waited: u64,
    cancelled: u64,
}

fn add((count, sum): &mut (u64, u64), more: (u64, u64)) {
    (*count, *sum) = (*count + more.0, sum.wrapping_add(more.1));
}

struct Worker<'a> {
    shared: &'a Shared,
    random: Rng,
    tally: Tally,
}

impl Worker<'_> {
    /// If `future` must wait: cancels it at once, or after others have run, or sees it through.
    fn attempt<F: Future>(&mut self, may_block: bool, future: F) -> Option<F::Output> {
        let mut future = pin!(future);
        let mut poll = || future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        if let Poll::Ready(output) = poll() {
            return Some(output);
        }
        let fate = self.random.u8(..8);
        if fate < 4 {
            thread::yield_now();
        }
        let output = match fate {
            0 if may_block => Some(block_on(future)),
            0..3 => {
                if let Poll::Ready(output) = poll() {
                    Some(output)
                } else {
                    None
                }
            }
            _ => None,
        };
        *if output.is_some() { &mut self.tally.waited } else { &mut self.tally.cancelled } += 1;
        output
    }

    /// Now and then gives up the core while holding something, so that queues form even on few cores.
    fn linger(&mut self) {
        if self.random.u8(..) == 0 {
            thread::yield_now();
        }
    }

    fn write(&mut self, pair: &mut (u64, u64)) {
        pair.0 += 1;
        self.linger();
        pair.1 += 1;
        self.tally.writes += 1;
    }

    /// `None` if the operation was cancelled or refused.
    fn operate(&mut self) -> Option<()> {
        let Shared { semaphore, permits_in_use, mutex, locks, sender, receiver } = self.shared;
        let (lock, weight, message) =
            (&locks[self.random.usize(..3)], self.random.usize(1..4), self.random.u64(..));
        match self.random.u8(..14) {
            0..3 => {
                let _permit = self.attempt(true, semaphore.acquire_many(weight))?.unwrap();
                let _in_use = permits_in_use.add(weight);
                self.linger();
            }
            3 => {
                semaphore.reduce_permits(weight);
                self.linger();
                semaphore.add_permits(weight);
            }
            4 | 5 => {
                let mut count = self.attempt(true, mutex.lock())?;
                let seen = *count;
                self.linger();
                *count = seen + 1;
                self.tally.increments += 1;
            }
            6 | 7 => {
                let pair = self.attempt(true, lock.read())?;
                self.linger();
                assert_eq!(pair.0, pair.1);
            }
            8 => {
                let mut pair = self.attempt(true, lock.write())?;
                self.write(&mut pair);
                let written = *pair;
                assert_eq!(*pair.downgrade(), written);
            }
            9 => {
                let read = self.attempt(true, lock.upgradable_read())?;
                let seen = *read;
                let mut pair = self.attempt(true, read.upgrade())?;
                assert_eq!(*pair, seen);
                self.write(&mut pair);
            }
            10 => {
                self.attempt(false, sender.send(Box::new(message)))?.unwrap();
                add(&mut self.tally.sent, (1, message));
            }
            11 => {
                let slot = self.attempt(false, sender.reserve())?.unwrap();
                self.linger();
                (weight > 1).then(|| slot.send(Box::new(message)))?;
                add(&mut self.tally.sent, (1, message));
            }
            12 => {
                let message = self.attempt(false, receiver.recv())?.unwrap();
                add(&mut self.tally.received, (1, *message));
            }
            _ => {
                let mut batch = Vec::new();
                self.attempt(false, receiver.recv_many(&mut batch, weight))?;
                batch.into_iter().for_each(|message| add(&mut self.tally.received, (1, *message)));
            }
        }
        Some(())
    }
}

fn soak(operations: u64) {
    let (sender, receiver) = channel::bounded(CAPACITY);
    let policies = [RwLockPolicy::Fifo, RwLockPolicy::PreferReaders, RwLockPolicy::PreferWriters];
    let locks = policies.map(|policy| RwLock::with_policy((0, 0), policy));
    let (semaphore, mutex) = (Semaphore::new(PERMITS), Mutex::new(0));
    let shared =
        &Shared { semaphore, permits_in_use: Gauge::default(), mutex, locks, sender, receiver };

    let work = |seed| {
        let mut worker = Worker { shared, random: Rng::with_seed(seed), tally: Tally::default() };
        (0..operations / THREADS).for_each(|_| _ = worker.operate());
        worker.tally
    };
    let mut total = Tally::default();
    thread::scope(|scope| {
        for thread in Vec::from_iter((0..THREADS).map(|seed| scope.spawn(move || work(seed)))) {
            let tally = thread.join().unwrap();
            total.increments += tally.increments;
            total.writes += tally.writes;
            total.waited += tally.waited;
            total.cancelled += tally.cancelled;
            add(&mut total.sent, tally.sent);
            add(&mut total.received, tally.received);
        }
    });
    while let Ok(message) = shared.receiver.try_recv() {
        add(&mut total.received, (1, *message));
    }
    println!("{operations} operations: {total:?}");

    assert!(total.waited > 0 && total.cancelled > 0, "nothing was contended");
    assert!(shared.permits_in_use.peak() <= PERMITS);
    assert_eq!((shared.semaphore.available_permits(), shared.semaphore.waiters()), (PERMITS, 0));
    assert_eq!(*shared.mutex.try_lock().unwrap(), total.increments);
    assert_eq!(
        shared.locks.iter().map(|lock| lock.try_write().unwrap().0).sum::<u64>(),
        total.writes
    );
    assert_eq!((total.received, shared.sender.free_slots()), (total.sent, CAPACITY));
}

#[test]
fn every_permit_and_message_is_accounted_for() {
    let operations = env::var("SOAK_OPERATIONS")
        .map_or(400_000, |text| text.parse().expect("SOAK_OPERATIONS is a number"));
    let (finished, watchdog) = mpsc::channel();
    thread::spawn(move || {
        soak(operations);
        finished.send(())
    });
    watchdog
        .recv_timeout(Duration::from_secs(60) + Duration::from_micros(20 * operations))
        .expect("the soak failed or hung");
}
