//! Invitations: who is woken together, and what a future that is not polled can hold up.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use baton_sync::time::{Clock, ManualClock, Sleep};
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};

use super::{GRACE, NANO, SECOND, drain, not_ready, on_manual_clock, slots};
use crate::support::{
    Executor, Gauge, Manual, WakeLog, waiting, waker_dropping, waker_running, watchdog, yield_now,
};

#[test]
fn everyone_who_fits_is_woken_together_and_in_order() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(20)));
    drain(&throttle);
    let log = WakeLog::default();
    let mut waiters: Vec<_> =
        (0..50).map(|id| Manual::new(throttle.acquire()).with_waker(log.waker(id))).collect();
    clock.advance(SECOND);
    assert_eq!(log.take(), Vec::from_iter(0..20));
    assert!(waiters[..20].iter_mut().rev().all(|waiter| waiter.ready().is_ok()));
    assert_eq!((log.take(), throttle.stats().queued), (vec![], 30));
}

#[test]
fn a_backlog_fills_every_slot_on_one_thread() {
    watchdog(|| {
        let executor = Executor::TokioCurrentThread;
        let ((throttle, _), running) = (on_manual_clock(slots(20)), Arc::new(Gauge::default()));
        let task = |_| {
            let running = Arc::clone(&running);
            throttle.run(async move {
                let _running = running.add(1);
                yield_now().await;
            })
        };
        throttle.pause_for(SECOND);
        executor.block_on(async {
            let tasks = executor.spawn_each(500, task);
            crate::support::until(|| throttle.stats().queued == 500).await;
            throttle.resume();
            tasks.await
        });
        assert_eq!(running.peak(), 20);
    });
}

#[test]
fn an_invitation_keeps_its_share_from_newcomers_until_it_lapses() {
    let (throttle, clock) = on_manual_clock(slots(1));
    let held = throttle.try_acquire().unwrap();
    let _invited = waiting(throttle.acquire());
    drop(held);
    clock.advance(GRACE - NANO);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(None));
    clock.advance(NANO);
    assert!(throttle.try_acquire().is_ok());
}

#[test]
fn those_behind_a_future_that_is_not_polled_go_on_for_slots_and_for_rates() {
    for builder in [slots(1), Throttle::builder().rate(Rate::per_minute(1))] {
        let (throttle, clock) = on_manual_clock(builder);
        throttle.pause_for(SECOND);
        let [forgotten, mut behind] = [(); 2].map(|()| waiting(throttle.acquire()));
        clock.advance(SECOND);
        assert_eq!((forgotten.wakes(), behind.wakes(), clock.sleepers()), (1, 0, 1));
        clock.advance(GRACE);
        assert!(behind.woken().is_ok());
    }
}

#[test]
fn max_wait_fires_behind_a_future_that_is_not_polled_and_for_it_too() {
    let (throttle, clock) = on_manual_clock(slots(1).max_wait(SECOND));
    let held = throttle.try_acquire().unwrap();
    let [mut forgotten, mut second, mut third] = [(); 3].map(|()| waiting(throttle.acquire()));
    drop(held);
    clock.advance(GRACE);
    let _second = second.woken().unwrap();
    clock.advance(SECOND - GRACE);
    assert_eq!((throttle.stats().queued, clock.sleepers()), (0, 0));
    assert_eq!(third.woken().unwrap_err(), ThrottleError::TimedOut);
    assert_eq!(forgotten.ready().unwrap_err(), ThrottleError::TimedOut);
}

#[test]
fn a_late_poller_goes_ahead_of_later_invitations_so_a_slow_executor_makes_progress() {
    let (throttle, clock) = on_manual_clock(slots(1));
    let held = throttle.try_acquire().unwrap();
    let [mut first, mut second, mut third] = [(); 3].map(|()| waiting(throttle.acquire()));
    drop(held);
    (0..2).for_each(|_| clock.advance(GRACE));
    assert_eq!([first.wakes(), second.wakes(), third.wakes()], [1; 3]);
    let permit = first.woken().unwrap();
    assert!(third.poll().is_pending() && second.poll().is_pending());
    drop(permit);
    third.assert_asleep();
    drop(second.woken().unwrap());
    assert!(third.woken().is_ok());
}

#[test]
fn late_pollers_cannot_bunch_up() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1).burst(2)));
    drain(&throttle);
    let mut waiters = [(); 10].map(|()| waiting(throttle.acquire()));
    (0..600).for_each(|_| clock.advance(GRACE));
    assert!(waiters.iter().all(|waiter| waiter.wakes() == 1));
    assert_eq!(
        waiters.iter_mut().filter_map(|waiter| waiter.poll().is_ready().then_some(())).count(),
        2
    );
}

#[test]
fn a_setting_takes_back_the_newest_invitations_that_no_longer_fit() {
    let (throttle, _) = on_manual_clock(slots(3));
    throttle.pause_for(SECOND);
    let [mut first, mut second, mut third] = [(); 3].map(|()| waiting(throttle.acquire()));
    throttle.resume();
    throttle.set_max_concurrent(2).unwrap();
    assert!(third.poll().is_pending());
    let _second = second.woken().unwrap();
    throttle.pause_for(SECOND);
    assert!(first.poll().is_pending());
    throttle.resume();
    third.assert_asleep();
    assert!(first.woken().is_ok());
}

#[test]
fn a_cancelled_invitation_passes_on_and_is_charged_nothing() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
    drain(&throttle);
    let [invited, mut next] = [(); 2].map(|()| waiting(throttle.acquire()));
    clock.advance(SECOND);
    drop(invited);
    assert!(next.woken().is_ok());
}

#[test]
fn one_hosts_slow_consumer_does_not_hold_up_the_others() {
    for limit in [slots(1), Throttle::builder().rate(Rate::per_minute(1))] {
        let (shared, clock) = on_manual_clock(limit);
        let per_key = Throttle::builder().clock(clock.clone());
        let hosts = KeyedThrottle::builder(per_key).shared(shared.clone()).build().unwrap();
        shared.pause_for(SECOND);
        let _never_polled = [(); 8].map(|()| waiting(hosts.acquire(&'s')));
        let mut other = waiting(hosts.acquire(&'o'));
        shared.resume();
        clock.advance(GRACE);
        assert!(other.woken().is_ok());
    }
}

#[test]
fn busy_keys_are_woken_together_and_take_turns() {
    let (shared, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(6)));
    let keys = KeyedThrottle::builder(Throttle::builder().clock(clock.clone()))
        .shared(shared.clone())
        .build()
        .unwrap();
    drain(&shared);
    let log = WakeLog::default();
    let _waiters: Vec<_> =
        (0..20).map(|id| Manual::new(keys.acquire(&(id / 10))).with_waker(log.waker(id))).collect();
    clock.advance(SECOND);
    assert_eq!(log.take(), [0, 10, 1, 11, 2, 12]);
}

#[test]
fn a_late_poller_keeps_its_seniority_at_the_shared_throttle() {
    let (shared, clock) = on_manual_clock(slots(1));
    let keys = KeyedThrottle::builder(Throttle::builder().clock(clock.clone()))
        .shared(shared.clone())
        .build()
        .unwrap();
    let held = shared.try_acquire().unwrap();
    let [mut a, mut b] = ['a', 'b'].map(|key| waiting(keys.acquire(&key)));
    drop(held);
    clock.advance(GRACE);
    assert_eq!(b.wakes(), 1);
    let permit = a.woken().unwrap();
    assert!(b.poll().is_pending());
    drop(permit);
    assert!(b.woken().is_ok());
}

#[test]
fn a_key_and_its_shared_throttle_may_keep_different_clocks() {
    let ((shared, shared_clock), key_clock) =
        (on_manual_clock(Throttle::builder().rate(Rate::per_second(1))), ManualClock::new());
    let per_key = Throttle::builder().rate(Rate::per_minute(1)).clock(key_clock.clone());
    let keys = KeyedThrottle::builder(per_key).shared(shared).build().unwrap();
    drop(keys.try_acquire(&0).unwrap());
    let mut waiter = waiting(keys.acquire(&0));
    key_clock.advance(60 * SECOND);
    waiter.assert_asleep();
    shared_clock.advance(SECOND);
    assert!(waiter.woken().is_ok());
}

#[test]
fn a_waker_may_re_enter_when_it_is_woken_or_dropped() {
    watchdog(|| {
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
        drain(&throttle);
        let seen = Arc::new(Mutex::new(Vec::new()));
        let look = || {
            let (throttle, seen) = (throttle.clone(), Arc::clone(&seen));
            move || seen.lock().unwrap().push(throttle.stats().queued)
        };
        let _woken = waiting(throttle.acquire()).with_waker(waker_running(look()));
        let mut replaced = waiting(throttle.acquire()).with_waker(waker_dropping(look()));
        drop(waiting(throttle.acquire()).with_waker(waker_dropping(look())));
        assert!(replaced.poll().is_pending());
        clock.advance(SECOND);
        assert_eq!(*seen.lock().unwrap(), [2; 3]);
    });
}

/// A clock that, like one built on a runtime, can sleep only on the thread that made it.
struct Tethered(ManualClock, std::thread::ThreadId);

impl Clock for Tethered {
    fn now(&self) -> Instant {
        self.0.now()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        assert_eq!(std::thread::current().id(), self.1, "no runtime here");
        self.0.sleep_until(deadline)
    }
}

#[test]
fn if_the_clock_cannot_sleep_where_a_permit_is_dropped_the_waiters_wind_the_timer() {
    let clock = ManualClock::new();
    let tethered = Tethered(clock.clone(), std::thread::current().id());
    let throttle = slots(1).rate(Rate::per_second(1)).clock(tethered).build().unwrap();
    let held = throttle.try_acquire().unwrap();
    let [_forgotten, mut behind] = [(); 2].map(|()| waiting(throttle.acquire()));
    std::thread::spawn(|| drop(held)).join().unwrap();
    assert_eq!((behind.wakes(), behind.poll().is_pending()), (1, true));
    [SECOND, GRACE].into_iter().for_each(|step| clock.advance(step));
    assert!(behind.woken().is_ok());
}

#[cfg(feature = "tokio")]
mod on_tokios_clock {
    use baton_sync::time::TokioClock;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_permit_may_be_dropped_outside_the_runtime() {
        let throttle = slots(1).rate(Rate::per_minute(1)).clock(TokioClock).build().unwrap();
        let held = throttle.try_acquire().unwrap();
        let [forgotten, mut behind] = [(); 2].map(|()| waiting(throttle.acquire()));
        std::thread::spawn(|| drop(held)).join().unwrap();
        assert_eq!((forgotten.wakes(), behind.wakes()), (0, 0));
        tokio::time::sleep(61 * SECOND).await;
        assert!(behind.woken().is_ok());
    }

    #[test]
    fn slots_alone_need_no_runtime() {
        let throttle = slots(1).clock(TokioClock).build().unwrap();
        let held = throttle.try_acquire().unwrap();
        let [mut first, mut second] = [(); 2].map(|()| waiting(throttle.acquire()));
        drop(held);
        assert!(second.poll().is_pending());
        drop(first.woken().unwrap());
        assert!(second.woken().is_ok());
    }

    #[test]
    fn a_runtime_that_stands_still_does_not_hold_up_the_waiters_of_another() {
        watchdog(|| {
            let throttle = Throttle::builder().clock(TokioClock).build().unwrap();
            throttle.pause_for(GRACE);
            let idle = current_thread();
            let _first = idle.block_on(async {
                let mut first = Manual::new(throttle.acquire());
                (first.poll(), first)
            });
            let second = move || Executor::TokioCurrentThread.block_on(throttle.acquire());
            assert!(std::thread::spawn(second).join().unwrap().is_ok());
        });
    }

    fn current_thread() -> tokio::runtime::Runtime {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap()
    }

    #[test]
    fn a_waiter_with_no_runtime_goes_while_the_last_one_is_idle() {
        // In the first case neither earlier call waits, so the throttle has seen no runtime.
        for rate in [Rate::new(2, GRACE), Rate::new(2, GRACE).evenly()] {
            watchdog(move || {
                let throttle = Throttle::builder().rate(rate).clock(TokioClock).build().unwrap();
                let idle = current_thread();
                (0..2).for_each(|_| drop(idle.block_on(throttle.acquire()).unwrap()));
                assert!(futures::executor::block_on(throttle.acquire()).is_ok());
            });
        }
    }

    #[test]
    fn two_runtimes_may_take_turns_on_one_thread_at_every_key() {
        watchdog(|| {
            let per_key = Throttle::builder().clock(TokioClock);
            let keys = KeyedThrottle::builder(per_key).build().unwrap();
            let [first, second] = [(); 2].map(|()| current_thread());
            // The later pause outlasts the wait for the earlier one, so each key's timer is still needed at its call.
            let _left = [1, 3].map(|key| {
                keys.pause_for(&key, key * GRACE);
                let mut left = Manual::new(keys.acquire(&key));
                (first.block_on(async { left.poll() }), left)
            });
            for key in [1, 3] {
                assert!(second.block_on(keys.acquire(&key)).is_ok());
            }
        });
    }

    #[test]
    fn a_timer_that_is_set_in_a_runtime_with_no_waiter_does_not_stop_with_it() {
        watchdog(|| {
            let throttle = slots(1).clock(TokioClock).build().unwrap();
            let [home, other] = [(); 2].map(|()| current_thread());
            let (held, mut waiter) = (throttle.try_acquire(), Box::pin(throttle.acquire()));
            assert!(home.block_on(async { futures::poll!(&mut waiter) }).is_pending());
            other.block_on(async { (throttle.pause_for(GRACE), drop(held)) });
            assert!(home.block_on(waiter).is_ok());
        });
    }

    #[test]
    fn a_waiter_outlives_the_runtime_that_its_timer_was_in() {
        watchdog(|| {
            let throttle = Throttle::builder().clock(TokioClock).build().unwrap();
            throttle.pause_for(3_600 * SECOND);
            let mut waiter = None;
            Executor::TokioCurrentThread
                .block_on(async { waiter = Some(waiting(throttle.acquire())) });
            let waiter = waiter.unwrap();
            assert_eq!(waiter.wakes(), 1);
            let paused = tokio::runtime::Builder::new_current_thread()
                .enable_time()
                .start_paused(true)
                .build();
            assert!(paused.unwrap().block_on(waiter.future).is_ok());
        });
    }
}
