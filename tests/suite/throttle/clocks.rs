//! A user's clock that must not be called while it wakes a sleeper.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::{Clock, Sleep};
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};

use super::{GRACE, MILLI, SECOND, drain, slots};
use crate::support::waiting;

/// Its time and its sleepers are under one mutex, and it wakes them under it.
#[derive(Clone)]
struct OneMutex(Arc<Mutex<State>>);

struct State {
    now: Instant,
    sleepers: Vec<(Instant, Waker)>,
    /// Whether each advance wakes every sleeper, due or not.
    is_careless: bool,
}

impl OneMutex {
    fn new(is_careless: bool) -> Self {
        Self(Arc::new(Mutex::new(State { now: Instant::now(), sleepers: Vec::new(), is_careless })))
    }

    /// Each test has one thread, so a mutex that is held would be a deadlock.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.try_lock().expect("the clock was called from its own wake-up")
    }

    fn advance(&self, span: Duration) {
        let State { now, sleepers, is_careless } = &mut *self.lock();
        *now += span;
        let (due, later) =
            sleepers.drain(..).partition(|sleeper| *is_careless || sleeper.0 <= *now);
        *sleepers = later;
        Vec::into_iter(due).for_each(|sleeper| sleeper.1.wake());
    }
}

/// Takes the mutex when it is dropped, as a sleep that deregisters itself would.
struct Registration(OneMutex);

impl Drop for Registration {
    fn drop(&mut self) {
        drop(self.0.lock());
    }
}

impl Clock for OneMutex {
    fn now(&self) -> Instant {
        self.lock().now
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        let registration = Registration(self.clone());
        Sleep::new(poll_fn(move |cx| {
            let mut state = registration.clock().lock();
            if state.now >= deadline {
                return Poll::Ready(());
            }
            state.sleepers.push((deadline, cx.waker().clone()));
            Poll::Pending
        }))
    }
}

impl Registration {
    fn clock(&self) -> &OneMutex {
        &self.0
    }
}

fn spent(builder: ThrottleBuilder, clock: &OneMutex) -> Throttle {
    let throttle = builder.rate(Rate::per_second(2)).clock(clock.clone()).build().unwrap();
    drain(&throttle);
    throttle
}

#[test]
fn the_timer_wakes_only_the_front_whose_poll_lets_through_all_who_fit() {
    let clock = OneMutex::new(false);
    let throttle = spent(Throttle::builder(), &clock);
    let mut waiters = [(); 6].map(|()| waiting(throttle.acquire()));
    for round in [0, 2, 4] {
        clock.advance(SECOND);
        assert!(waiters[round + 1..].iter().all(|waiter| waiter.wakes() == 0));
        assert!(waiters[round].woken().is_ok() && waiters[round + 1].woken().is_ok());
    }
}

#[test]
fn those_behind_a_front_that_is_never_polled_go_one_grace_later() {
    let clock = OneMutex::new(false);
    let throttle = spent(slots(1), &clock);
    let [_forgotten, mut second, mut third] = [(); 3].map(|()| waiting(throttle.acquire()));
    clock.advance(SECOND);
    assert_eq!(second.wakes(), 0);
    clock.advance(GRACE);
    assert!(third.poll().is_pending() && second.woken().is_ok());
}

#[test]
fn a_wake_that_comes_early_lets_nobody_through_and_loses_no_timer() {
    let clock = OneMutex::new(true);
    let throttle = spent(Throttle::builder(), &clock);
    let mut waiter = waiting(throttle.acquire());
    clock.advance(SECOND - MILLI);
    assert!(waiter.poll().is_pending());
    clock.advance(MILLI);
    assert!(waiter.woken().is_ok());
}

#[test]
fn max_wait_fires() {
    let clock = OneMutex::new(false);
    let throttle = spent(Throttle::builder().max_wait(SECOND / 2), &clock);
    let waiters = [(); 3].map(|()| waiting(throttle.acquire()));
    clock.advance(SECOND / 2);
    for mut waiter in waiters {
        assert_eq!(waiter.woken().unwrap_err(), ThrottleError::TimedOut);
    }
}

#[test]
fn keys_get_their_turns_at_a_shared_throttle() {
    let clock = OneMutex::new(false);
    let keys = KeyedThrottle::builder(Throttle::builder().clock(clock.clone()))
        .shared(spent(Throttle::builder(), &clock))
        .build()
        .unwrap();
    let [mut a, mut b, mut c] = ['a', 'b', 'c'].map(|key| waiting(keys.acquire(&key)));
    clock.advance(SECOND);
    assert!(a.woken().is_ok() && b.woken().is_ok());
    c.assert_asleep();
    clock.advance(SECOND);
    assert!(c.woken().is_ok());
}

#[test]
fn idle_comes_when_a_waiter_that_is_never_polled_reaches_max_wait() {
    let clock = OneMutex::new(false);
    let throttle = spent(Throttle::builder().max_wait(SECOND / 2), &clock);
    let (_forgotten, mut idle) = (waiting(throttle.acquire()), waiting(throttle.idle()));
    clock.advance(SECOND / 2 + GRACE);
    idle.woken();
}

#[test]
fn a_waiter_whose_time_is_up_does_not_keep_its_place_from_a_newcomer() {
    let clock = OneMutex::new(false);
    let per_key = slots(1).max_wait(SECOND).clock(clock.clone());
    let keys = KeyedThrottle::builder(per_key).max_queue(1).build().unwrap();
    let (_held, _timed_out) = (keys.try_acquire(&0).unwrap(), waiting(keys.acquire(&0)));
    clock.advance(SECOND);
    waiting(keys.acquire(&0));
}
