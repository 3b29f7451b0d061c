//! Permits, limits and closing.

use std::sync::Arc;

use baton_sync::{Semaphore, TryAcquireError};

use crate::support::{assert_panics, now, waiting, watchdog};

const MAX: usize = Semaphore::MAX_PERMITS;

#[test]
fn a_count_above_the_limit_panics_and_changes_nothing() {
    watchdog(|| {
        let semaphore = Arc::new(Semaphore::new(3));
        assert_panics(&MAX.to_string(), || Semaphore::new(MAX + 1));
        for n in [MAX + 1, usize::MAX] {
            assert_panics("MAX_PERMITS", || semaphore.acquire_many(n));
            assert_panics("MAX_PERMITS", || semaphore.try_acquire_many(n));
            assert_panics("MAX_PERMITS", || semaphore.blocking_acquire_many(n));
            assert_panics("MAX_PERMITS", || Arc::clone(&semaphore).acquire_many_owned(n));
            assert_panics("MAX_PERMITS", || Arc::clone(&semaphore).try_acquire_many_owned(n));
            assert_panics("MAX_PERMITS", || semaphore.add_permits(n));
            assert_panics("MAX_PERMITS", || semaphore.reduce_permits(n));
        }
        assert_panics("MAX_PERMITS", || semaphore.add_permits(MAX - 2));
        assert_eq!(semaphore.available_permits(), 3);
        semaphore.add_permits(MAX - 3);
        assert_eq!(now(semaphore.acquire_many(MAX)).unwrap().num_permits(), MAX);
        assert_eq!(semaphore.forget_permits(usize::MAX), MAX);
    });
}

#[test]
fn overflow_with_a_queue_changes_nothing() {
    let semaphore = Semaphore::new(MAX - 1);
    let mut waiter = waiting(semaphore.acquire_many(MAX));
    assert_panics("MAX_PERMITS", || semaphore.add_permits(2));
    waiter.assert_asleep();
    semaphore.add_permits(1);
    assert_eq!(waiter.woken().unwrap().num_permits(), MAX);
}

#[test]
fn a_returning_permit_cannot_wrap_the_count() {
    let semaphore = Semaphore::new(MAX);
    let permit = semaphore.try_acquire().unwrap();
    semaphore.add_permits(1);
    assert_panics("MAX_PERMITS", || drop(permit));
    assert_eq!(semaphore.available_permits(), MAX);
}

#[test]
fn debt_has_the_same_limit() {
    let semaphore = Semaphore::new(0);
    semaphore.reduce_permits(MAX);
    assert_panics("MAX_PERMITS", || semaphore.reduce_permits(1));
    semaphore.add_permits(MAX);
    assert_eq!(semaphore.available_permits(), 0);
    semaphore.add_permits(1);
    assert_eq!(semaphore.available_permits(), 1);
}

#[test]
fn a_bad_merge_panics_and_loses_no_permit() {
    let (one, other) = (Semaphore::new(MAX), Semaphore::new(1));
    let mut permit = one.try_acquire_many(MAX).unwrap();
    assert_panics("different semaphore", || permit.merge(other.try_acquire().unwrap()));
    one.add_permits(1);
    assert_panics("MAX_PERMITS", || permit.merge(one.try_acquire().unwrap()));
    assert_eq!(
        (permit.num_permits(), one.available_permits(), other.available_permits()),
        (MAX, 1, 1)
    );
    permit.forget();
}

#[test]
fn an_owned_permit_keeps_its_semaphore_alive_and_no_longer() {
    let semaphore = Arc::new(Semaphore::new(3));
    let alive = Arc::downgrade(&semaphore);
    let mut permit = now(semaphore.acquire_many_owned(3)).unwrap();
    drop(permit.split(1));
    permit.merge(Arc::clone(permit.semaphore()).try_acquire_owned().unwrap());
    assert_eq!(permit.num_permits(), 3);
    permit.forget();
    assert!(alive.upgrade().is_none());
}

#[test]
fn closed_is_final() {
    let semaphore = Semaphore::new(4);
    let held = semaphore.try_acquire().unwrap();
    let cancelled = waiting(semaphore.acquire_many(9));
    assert!(!semaphore.is_closed());
    semaphore.close();
    drop((cancelled, held));
    semaphore.add_permits(2);
    semaphore.reduce_permits(1);
    assert_eq!(semaphore.forget_permits(1), 1);
    semaphore.close();
    assert!(semaphore.is_closed());
    assert_eq!(semaphore.try_acquire_many(0).unwrap_err(), TryAcquireError::Closed);
    assert!(now(semaphore.acquire_many(0)).is_err());
    assert!(now(semaphore.acquire()).is_err());
    assert_eq!(semaphore.available_permits(), 4);
}

#[test]
fn closing_fails_a_waiter_that_has_not_seen_its_grant() {
    let semaphore = Semaphore::new(0);
    let mut waiter = waiting(semaphore.acquire_many(2));
    semaphore.add_permits(2);
    semaphore.close();
    assert!(waiter.woken().is_err());
    assert_eq!(semaphore.available_permits(), 2);
}

#[test]
fn errors_and_permits_print_as_tokios_do() {
    let (ours, theirs) = (Semaphore::new(0), tokio::sync::Semaphore::new(0));
    let print = |error: &dyn std::error::Error| format!("{error} {error:?}");
    assert_eq!(print(&ours.try_acquire().unwrap_err()), print(&theirs.try_acquire().unwrap_err()));
    let permit = ours.try_acquire_many(0).unwrap();
    assert_eq!(
        format!("{permit:?}"),
        "SemaphorePermit { sem: Semaphore { permits: 0 }, permits: 0 }"
    );
    ours.close();
    theirs.close();
    assert_eq!(print(&ours.try_acquire().unwrap_err()), print(&theirs.try_acquire().unwrap_err()));
    assert_eq!(
        print(&now(ours.acquire()).unwrap_err()),
        print(&now(theirs.acquire()).unwrap_err())
    );
}
