use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::throttle::Acquire;
use baton_sync::time::{Clock, ManualClock, Sleep};
use baton_sync::{KeyedThrottle, Throttle, ThrottleError};
use loom::model;

use crate::{Tracked, block_on, queued, spawn};

/// A clock that adds no steps to a model.
struct Stopped(Instant);

impl Clock for Stopped {
    fn now(&self) -> Instant {
        self.0
    }

    fn sleep_until(&self, _: Instant) -> Sleep {
        Sleep::new(std::future::pending())
    }
}

fn one_at_a_time() -> Arc<(Throttle, Tracked)> {
    Arc::new((
        Throttle::builder().max_concurrent(1).clock(Stopped(Instant::now())).build().unwrap(),
        Tracked::default(),
    ))
}

#[test]
fn a_release_against_the_heads_cancel_and_the_next_ones_wait() {
    model(|| {
        let shared = one_at_a_time();
        let held = shared.0.try_acquire().unwrap();
        let head = queued(shared.0.acquire());
        let releases = spawn(&shared, |(_, data)| (data.bump(), drop(held)));
        let cancels = spawn(&shared, |_| drop(head));
        block_on(shared.0.run(async { shared.1.bump() })).unwrap();
        block_on(shared.0.idle());
        releases.join().unwrap();
        cancels.join().unwrap();
        assert_eq!(shared.1.get(), 2);
    });
}

#[test]
fn a_close_against_a_wait() {
    model(|| {
        let shared = one_at_a_time();
        let _held = shared.0.try_acquire().unwrap();
        let waits = spawn(&shared, |(throttle, _)| block_on(throttle.acquire()).unwrap_err());
        shared.0.close();
        assert_eq!(waits.join().unwrap(), ThrottleError::Closed);
    });
}

/// One slot that has just come free, with its invitation not yet taken up.
struct Invitation {
    shared: Arc<(Throttle, ManualClock)>,
    invited: Pin<Box<Acquire>>,
}

fn invitation() -> Invitation {
    let clock = ManualClock::new();
    let throttle = Throttle::builder().max_concurrent(1).clock(clock.clone()).build().unwrap();
    let held = throttle.try_acquire().unwrap();
    let invited = queued(throttle.acquire());
    drop(held);
    Invitation { shared: Arc::new((throttle, clock)), invited }
}

const GRACE: Duration = Duration::from_millis(100);

#[test]
fn an_invitation_against_its_cancel_and_its_lapse() {
    model(|| {
        let Invitation { shared, invited } = invitation();
        let behind = queued(shared.0.acquire());
        let cancels = spawn(&shared, |_| drop(invited));
        let lapses = spawn(&shared, |(_, clock)| clock.advance(GRACE));
        let _permit = block_on(behind).unwrap();
        cancels.join().unwrap();
        lapses.join().unwrap();
        assert_eq!((shared.0.stats().in_flight, shared.0.stats().queued), (1, 0));
    });
}

#[test]
fn an_invitation_taken_up_against_its_lapse_lets_one_through_at_a_time() {
    model(|| {
        let (Invitation { shared, invited }, data) = (invitation(), Arc::new(Tracked::default()));
        let behind = queued(shared.0.acquire());
        let late = spawn(&data, |data| block_on(invited).map(|_permit| data.bump()).unwrap());
        shared.1.advance(GRACE);
        block_on(behind).map(|_permit| data.bump()).unwrap();
        late.join().unwrap();
        assert_eq!((data.get(), shared.1.sleepers()), (2, 0));
    });
}

#[test]
fn a_lapse_against_the_arrival_that_winds_the_timer() {
    model(|| {
        let Invitation { shared, invited: _never_polled } = invitation();
        let lapses = spawn(&shared, |(_, clock)| clock.advance(GRACE));
        block_on(shared.0.acquire()).map(drop).unwrap();
        lapses.join().unwrap();
    });
}

#[test]
fn an_invitation_against_a_close() {
    model(|| {
        let Invitation { shared, invited } = invitation();
        let behind = queued(shared.0.acquire());
        let takes_up = spawn(&shared, |_| block_on(invited));
        shared.0.close();
        assert_eq!(block_on(behind).unwrap_err(), ThrottleError::Closed);
        let result = takes_up.join().unwrap();
        assert_eq!(shared.0.stats().in_flight, usize::from(result.is_ok()));
        drop(result);
        block_on(shared.0.idle());
    });
}

#[test]
fn a_keys_turn_at_the_shared_throttle_against_its_cancel() {
    model(|| {
        let shared = one_at_a_time();
        let per_key = Throttle::builder().clock(Stopped(Instant::now()));
        let keys =
            KeyedThrottle::builder(per_key).shared(shared.0.clone()).max_queue(2).build().unwrap();
        let held = shared.0.try_acquire().unwrap();
        let [first, second] = [0, 1].map(|key| queued(keys.acquire(&key)));
        let releases = spawn(&shared, |_| drop(held));
        drop(first);
        let _permit = block_on(second).unwrap();
        releases.join().unwrap();
        assert_eq!((shared.0.stats().in_flight, shared.0.stats().queued), (1, 0));
    });
}

#[test]
fn two_arrivals_at_a_compact_throttle_of_which_one_expands_it() {
    model(|| {
        let shared = one_at_a_time();
        let pass = |(throttle, data): &(Throttle, Tracked)| {
            block_on(throttle.run(async { data.bump() })).unwrap();
        };
        let other = spawn(&shared, move |shared| (pass(shared), pass(shared)));
        pass(&shared);
        other.join().unwrap();
        assert_eq!((shared.1.get(), shared.0.stats().admitted), (3, 3));
    });
}

#[test]
fn a_release_that_takes_no_lock_against_an_arrival_and_a_watch_for_idle() {
    model(|| {
        let shared = one_at_a_time();
        let held = shared.0.try_acquire().unwrap();
        let releases = spawn(&shared, |(_, data)| (data.bump(), drop(held)));
        let watches = spawn(&shared, |(throttle, _)| block_on(throttle.idle()));
        block_on(shared.0.run(async { shared.1.bump() })).unwrap();
        releases.join().unwrap();
        watches.join().unwrap();
        assert_eq!((shared.1.get(), shared.0.stats().in_flight), (2, 0));
    });
}
