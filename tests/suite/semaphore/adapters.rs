//! Timeouts, blocking, `acquire_all` and `PollSemaphore`.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::thread;
use std::time::Duration;

use baton_sync::time::{Clock, ManualClock, timeout};
use baton_sync::{AcquireTimeoutError, PollSemaphore, Semaphore, acquire_all};

use crate::support::{WakeLog, assert_panics, now, waiting, watchdog};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn a_timeout_leaves_the_queue_when_it_fires() {
    let (semaphore, clock) = (Semaphore::new(1), ManualClock::new());
    let mut large = waiting(timeout(clock.clone(), 2 * SECOND, semaphore.acquire_many(2)));
    let mut small = waiting(semaphore.acquire());
    clock.advance(SECOND);
    large.assert_asleep();
    clock.advance(SECOND);
    assert!(large.woken().is_err());
    assert!(small.woken().is_ok());
}

#[test]
fn a_grant_beats_a_deadline_that_has_also_passed() {
    let (semaphore, clock) = (Semaphore::new(0), ManualClock::new());
    let mut waiter = waiting(timeout(clock.clone(), SECOND, semaphore.acquire()));
    clock.advance(SECOND);
    semaphore.add_permits(1);
    assert!(waiter.ready().is_ok());
}

#[test]
fn a_zero_timeout_tries_once_and_the_longest_never_fires() {
    let (semaphore, clock) = (Semaphore::new(1), ManualClock::new());
    let _held = now(semaphore.acquire_timeout(Duration::ZERO)).unwrap();
    assert_eq!(
        now(semaphore.acquire_timeout(Duration::ZERO)).unwrap_err(),
        AcquireTimeoutError::TimedOut
    );
    let mut patient = waiting(timeout(clock.clone(), Duration::MAX, semaphore.acquire()));
    clock.advance(Duration::MAX);
    patient.assert_asleep();
    semaphore.close();
    assert_eq!(now(semaphore.acquire_timeout(SECOND)).unwrap_err(), AcquireTimeoutError::Closed);
}

#[test]
fn a_manual_clock_wakes_due_sleepers_in_order_and_forgets_dropped_ones() {
    let (clock, log) = (ManualClock::new(), WakeLog::default());
    let sleep = |seconds: u32| {
        waiting(clock.sleep_until(clock.now() + seconds * SECOND))
            .with_waker(log.waker(seconds as usize))
    };
    let sleeps = [3, 1, 2].map(sleep);
    clock.advance(2 * SECOND);
    assert_eq!((log.take(), clock.sleepers()), (vec![1, 2], 1));
    drop(sleeps);
    assert_eq!(clock.sleepers(), 0);
}

#[test]
fn a_blocking_timeout_expires_succeeds_or_sees_the_close() {
    watchdog(|| {
        let semaphore = Semaphore::new(0);
        let expired = semaphore.blocking_acquire_timeout(Duration::from_millis(1));
        assert_eq!((expired.unwrap_err(), semaphore.waiters()), (AcquireTimeoutError::TimedOut, 0));
        thread::scope(|scope| {
            let waiter = scope.spawn(|| semaphore.blocking_acquire_many_timeout(2, Duration::MAX));
            while semaphore.waiters() == 0 {
                thread::yield_now();
            }
            semaphore.add_permits(2);
            assert_eq!(waiter.join().unwrap().unwrap().num_permits(), 2);
        });
        semaphore.close();
        assert_eq!(
            semaphore.blocking_acquire_timeout(SECOND).unwrap_err(),
            AcquireTimeoutError::Closed
        );
    });
}

#[test]
fn acquire_all_answers_in_the_callers_order_and_sums_repeats() {
    let [a, b] = &[Semaphore::new(5), Semaphore::new(5)];
    let wants = [(b, 1), (a, 2), (b, 3), (a, 0)];
    let permits = now(acquire_all(wants)).unwrap();
    assert_eq!(permits.len(), wants.len());
    for (permit, (semaphore, n)) in permits.iter().zip(wants) {
        assert!(std::ptr::eq(permit.semaphore(), semaphore) && permit.num_permits() == n);
    }
    let _waiter = waiting(acquire_all([(b, 1), (b, 1)]));
    assert_eq!((a.available_permits(), b.waiters()), (3, 1));
    assert!(now(acquire_all([])).unwrap().is_empty());
    assert_panics("MAX_PERMITS", || acquire_all([(a, Semaphore::MAX_PERMITS), (a, 1)]));
}

#[test]
fn acquire_all_holds_nothing_once_cancelled_or_failed() {
    let [a, b] = &[Semaphore::new(1), Semaphore::new(0)];
    let cancelled = waiting(acquire_all([(b, 1), (a, 1)]));
    assert_eq!(a.available_permits(), 0);
    drop(cancelled);
    let mut failed = waiting(acquire_all([(b, 1), (a, 1)]));
    b.close();
    assert!(failed.woken().is_err());
    assert_eq!(a.available_permits(), 1);
}

#[test]
fn a_poll_semaphore_keeps_its_place_until_it_asks_for_another_number() {
    let semaphore = Arc::new(Semaphore::new(0));
    let mut polled = PollSemaphore::new(Arc::clone(&semaphore));
    let log = WakeLog::default();
    let waker = log.waker(0);
    let cx = &mut Context::from_waker(&waker);

    assert!(polled.poll_acquire_many(cx, 2).is_pending());
    let mut other = waiting(semaphore.acquire());
    assert!(polled.poll_acquire_many(cx, 2).is_pending());
    polled.add_permits(2);
    assert_eq!(log.take(), [0]);
    other.assert_asleep();

    let Poll::Ready(Some(one)) = polled.poll_acquire(cx) else { panic!("one of the two is left") };
    assert_eq!(one.num_permits(), 1);
    other.woken().unwrap().forget();

    assert!(polled.poll_acquire(cx).is_pending());
    drop(one);
    polled.cancel();
    assert_eq!(polled.available_permits(), 1);
    polled.close();
    assert!(now(poll_fn(|cx| polled.poll_acquire(cx))).is_none());
}
