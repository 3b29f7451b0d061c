//! A seeded world of clients and a server, with random transit times, priorities, costs, keys, late and
//! never-again pollers, cancels and live changes.

mod books;
mod steps;

use std::task::Poll;
use std::time::Duration;

use baton_sync::throttle::Acquire;
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Throttle, ThrottleError, ThrottlePermit};
use books::{Books, Limits, Trip};
use proptest::prelude::*;
use steps::{Arrival, Op};

use crate::support::{Manual, for_sequences, pick};

/// Time is in milliseconds, and moves by this many.
const TICK: u64 = 10;
const GRACE: u64 = super::GRACE.as_millis() as u64;
const MAX_TRANSIT: u64 = 5 * TICK;
const KEYS: usize = 3;

struct Waiter {
    arrival: Arrival,
    future: Manual<Acquire>,
    /// The step and the time at which it came, and at which it was woken if it has not been polled since.
    came: (usize, u64),
    woken: Option<(usize, u64)>,
    /// The earliest that it can go, by its estimate. Void once anything has shortened the queue's wait.
    not_before: Option<Duration>,
    /// Whether its invitation may have been taken back since it was woken.
    is_disturbed: bool,
}

struct World {
    clock: ManualClock,
    now: u64,
    step: usize,
    /// The only throttle, or the one that the keys share.
    top: Throttle,
    keyed: Option<KeyedThrottle<usize>>,
    /// The top's, and then each key's.
    books: Vec<Books>,
    waiters: Vec<Waiter>,
    /// Each with the index of its trip.
    permits: Vec<(usize, ThrottlePermit)>,
    trips: Vec<Trip>,
}

impl World {
    fn new(top: Limits, per_key: Option<Limits>) -> Self {
        let clock = ManualClock::new();
        let throttle = top.builder(&clock).build().unwrap();
        let keyed = per_key
            .map(|limits| KeyedThrottle::builder(limits.builder(&clock)).shared(throttle.clone()));
        let keys = (0..KEYS).filter_map(|key| Some(Books::new(Some(key), per_key?)));
        Self {
            books: std::iter::once(Books::new(None, top)).chain(keys).collect(),
            keyed: keyed.map(|keyed| keyed.build().unwrap()),
            top: throttle,
            clock,
            now: 0,
            step: 0,
            waiters: Vec::new(),
            permits: Vec::new(),
            trips: Vec::new(),
        }
    }

    fn arrive(&mut self, mut arrival: Arrival) {
        arrival.key *= usize::from(self.keyed.is_some());
        let request = self
            .keyed
            .as_ref()
            .map_or_else(|| self.top.request(), |keyed| keyed.request(&arrival.key));
        let request = request
            .cost(arrival.costs[1])
            .named_cost("output", arrival.costs[2])
            .priority(arrival.priority);
        let not_before =
            request.estimated_wait().map(|wait| Duration::from_millis(self.now) + wait);
        assert_eq!(not_before.is_some(), self.can_ever_fit(&arrival));
        let (future, came) = (Manual::new(request.into_future()), (self.step, self.now));
        self.waiters.push(Waiter {
            arrival,
            future,
            came,
            woken: None,
            not_before,
            is_disturbed: false,
        });
        self.poll(self.waiters.len() - 1);
        // It may have taken its key's place in the shared queue from another, who is then woken for nothing.
        let is_below = |other: &Waiter| {
            other.arrival.key == arrival.key && other.arrival.priority < arrival.priority
        };
        if self.keyed.is_some() && self.waiters.iter().any(is_below) {
            self.disturb();
        }
    }

    fn can_ever_fit(&self, arrival: &Arrival) -> bool {
        self.books
            .iter()
            .filter(|books| books.covers(arrival))
            .all(|books| books.can_ever_fit(arrival))
    }

    fn void_estimates(&mut self) {
        self.waiters.iter_mut().for_each(|waiter| waiter.not_before = None);
    }

    fn disturb(&mut self) {
        self.note_wakes();
        self.void_estimates();
        self.waiters.iter_mut().for_each(|waiter| waiter.is_disturbed |= waiter.woken.is_some());
    }

    fn note_wakes(&mut self) {
        self.step += 1;
        for waiter in self.waiters.iter_mut().filter(|waiter| waiter.future.wakes() > 0) {
            waiter.woken.get_or_insert((self.step, self.now));
        }
        self.step += 1;
    }

    fn poll(&mut self, index: usize) {
        let Waiter { woken, is_disturbed, .. } = self.waiters[index];
        let is_in_time = woken.is_some_and(|(_, at)| self.now < at + GRACE) && !is_disturbed;
        let Poll::Ready(result) = self.waiters[index].future.poll() else {
            assert!(!is_in_time, "it answered its wake in time, and its share was gone");
            if woken.is_some() {
                self.disturb();
            }
            (self.waiters[index].woken, self.waiters[index].is_disturbed) = (None, false);
            return self.note_wakes();
        };
        let waiter = self.waiters.remove(index);
        if woken.is_some() && !is_in_time {
            self.disturb();
        }
        match result {
            Ok(permit) => self.admit(&waiter, permit),
            Err(error) => {
                assert_eq!(error, ThrottleError::TooLarge);
                assert!(woken.is_some() || !self.can_ever_fit(&waiter.arrival));
            }
        }
        self.note_wakes();
    }

    fn admit(&mut self, waiter: &Waiter, permit: ThrottlePermit) {
        let (arrival, picked) = (waiter.arrival, waiter.woken.unwrap_or(waiter.came).0);
        let overtaken = self.waiters.iter().find(|other| {
            let is_senior = (other.arrival.priority, waiter.came) > (arrival.priority, other.came);
            // One that came after this was picked has no claim on its share.
            other.arrival.key == arrival.key
                && is_senior
                && other.woken.is_none()
                && other.came.0 < picked
        });
        assert!(overtaken.is_none(), "a waiter that had not been woken was overtaken");
        assert!(
            waiter.not_before.is_none_or(|moment| Duration::from_millis(self.now) >= moment),
            "the estimate was too long"
        );
        for books in self.books.iter().filter(|books| books.covers(&arrival)) {
            assert!(books.has_slot(&self.trips, 0) && self.now >= books.paused_until);
        }
        self.permits.push((self.trips.len(), permit));
        self.trips.push(Trip::new(arrival, self.now));
    }

    /// Delivers the answers and makes the polls that are due, the last waiter first.
    fn run_due(&mut self) {
        for (trip, permit) in &mut self.permits {
            if self.trips[*trip].answer_at() == self.now {
                permit.answered();
            }
        }
        self.note_wakes();
        let is_due = |waiter: &Waiter, now| {
            waiter.woken.is_some_and(|(_, at)| now >= at + waiter.arrival.lateness)
        };
        while let Some(index) = self.waiters.iter().rposition(|waiter| is_due(waiter, self.now)) {
            self.poll(index);
        }
        if self
            .waiters
            .iter()
            .any(|waiter| waiter.woken.is_some_and(|(_, at)| self.now + TICK >= at + GRACE))
        {
            self.void_estimates();
        }
        self.assert_nobody_who_fits_sleeps();
        assert!(self.clock.sleepers() <= self.books.len());
    }

    fn assert_nobody_who_fits_sleeps(&self) {
        if self.waiters.iter().any(|waiter| waiter.is_disturbed) {
            return;
        }
        let invited = self
            .waiters
            .iter()
            .filter(|waiter| waiter.woken.is_some_and(|(_, at)| self.now < at + GRACE));
        let invited: Vec<_> = invited.map(|waiter| waiter.arrival).collect();
        let fits = |books: &Books, arrival: &Arrival| {
            books.surely_fits(&self.trips, &invited, arrival, self.now)
        };
        let front = |key| {
            let asleep = self
                .waiters
                .iter()
                .rev()
                .filter(|waiter| waiter.woken.is_none() && waiter.arrival.key == key);
            asleep.map(|waiter| waiter.arrival).max_by_key(|arrival| arrival.priority)
        };
        let fronts: Vec<_> = (0..KEYS).filter_map(front).collect();
        // One that its key may be ready for could be at the front of the shared queue.
        let is_top_free = fronts.iter().all(|front| fits(&self.books[0], front));
        let is_key_free =
            |front: &Arrival| self.books.get(1 + front.key).is_none_or(|books| fits(books, front));
        assert!(
            !(is_top_free && fronts.iter().any(is_key_free)),
            "someone who fits was left asleep"
        );
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Arrive(arrival) => self.arrive(arrival),
            Op::Cancel(index) => {
                self.void_estimates();
                drop(pick(&mut self.waiters, index));
            }
            Op::Finish(index, saving) => self.finish(index, saving),
            Op::Advance(ticks) => (0..ticks).for_each(|_| {
                self.now += TICK;
                self.clock.advance(Duration::from_millis(TICK));
                self.run_due();
            }),
            Op::Pause(level, ticks) => {
                let (level, span) = (level % self.books.len(), Duration::from_millis(ticks * TICK));
                self.books[level].paused_until =
                    self.books[level].paused_until.max(self.now + ticks * TICK);
                match self.keyed.as_ref().zip(level.checked_sub(1)) {
                    Some((keyed, key)) => keyed.pause_for(&key, span),
                    None => self.top.pause_for(span),
                }
                self.disturb();
            }
            Op::Set(level, limits) => {
                let level = level % self.books.len();
                self.books[level].change(limits, self.trips.len(), self.now);
                match self.keyed.as_ref().zip(level.checked_sub(1)) {
                    Some((keyed, key)) => {
                        keyed.set_limits(&key, limits.builder(&self.clock)).unwrap()
                    }
                    None => limits.set_on(&self.top),
                }
                self.disturb();
            }
        }
        self.run_due();
    }

    /// Ends a request that has reached the server, for `saving` less than each of its estimates.
    fn finish(&mut self, index: usize, saving: u64) {
        let Some((trip, mut permit)) = pick(&mut self.permits, index) else { return };
        if self.trips[trip].arrives_at() > self.now {
            return self.permits.push((trip, permit));
        }
        let [_, cost, output] = self.trips[trip].finish(self.now, saving);
        if saving > 0 {
            self.void_estimates();
            permit.settle_named("output", output).unwrap();
            permit.settle(cost);
        }
    }

    /// Lets everyone through, and then finds every share back where it started.
    fn wind_up(mut self) {
        self.waiters.iter_mut().for_each(|waiter| waiter.arrival.lateness = 0);
        for _ in 0..=self.waiters.len() {
            for _ in 0..2 {
                self.apply(Op::Advance(MAX_TRANSIT / TICK));
                (0..self.permits.len()).for_each(|_| self.finish(0, 0));
                self.run_due();
            }
            self.now += 100_000;
            self.clock.advance(Duration::from_secs(100));
            self.note_wakes();
        }
        assert!(
            self.waiters.is_empty() && self.permits.is_empty(),
            "someone was never let through"
        );
        self.books.iter().for_each(|books| books.assert_kept_on_arrival(&self.trips));

        let stats = self.top.stats();
        assert_eq!(
            (stats.in_flight, stats.queued, stats.admitted),
            (0, 0, self.trips.len() as u64)
        );
        assert_eq!(
            (self.clock.sleepers(), self.keyed.map_or(0, |keyed| keyed.live_keys())),
            (0, 0)
        );
        let [requests, cost, output] = self.books[0].capacities();
        let _everything =
            self.top.request().cost(cost).named_cost("output", output).try_acquire().unwrap();
        let free = std::iter::from_fn(|| self.top.try_acquire_with_cost(0).ok()).count() as u64;
        assert_eq!(free, if stats.max_concurrent == Some(1) { 0 } else { requests - 1 });
    }
}

fn explore(per_key: impl Strategy<Value = Option<Limits>>) {
    for_sequences((Limits::any(), per_key), steps::op(), |(top, per_key), ops| {
        let mut world = World::new(top, per_key);
        ops.into_iter().for_each(|op| world.apply(op));
        world.wind_up();
    });
}

#[test]
fn a_throttle_keeps_its_bounds_on_arrival_its_order_and_its_estimates_and_strands_nobody() {
    explore(Just(None));
}

#[test]
fn so_do_keys_under_a_shared_throttle() {
    explore(Limits::any().prop_map(Some));
}
