use std::sync::Arc;

use baton_sync::{Semaphore, TryAcquireError};
use loom::model;

use crate::{Tracked, attempt, block_on, poll_once, queued, spawn};

fn semaphore(permits: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(permits))
}

fn with_data(permits: usize) -> Arc<(Semaphore, Tracked)> {
    Arc::new((Semaphore::new(permits), Tracked::default()))
}

fn assert_idle(semaphore: &Semaphore, permits: usize) {
    assert_eq!((semaphore.available_permits(), semaphore.waiters()), (permits, 0));
}

#[test]
fn release_against_enqueue() {
    model(|| {
        let shared = with_data(1);
        let work = |(semaphore, data): &(Semaphore, Tracked)| {
            let _permit = block_on(semaphore.acquire()).unwrap();
            data.bump();
        };
        let others = [spawn(&shared, work), spawn(&shared, work)];
        work(&shared);
        others.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(shared.1.get(), 3);
        assert_idle(&shared.0, 1);
    });
}

#[test]
fn cancel_against_grant() {
    model(|| {
        let semaphore = semaphore(0);
        let (cancelled, next) = (queued(semaphore.acquire()), queued(semaphore.acquire()));
        let releaser = spawn(&semaphore, |semaphore| semaphore.add_permits(1));
        drop(cancelled);
        drop(block_on(next).unwrap());
        releaser.join().unwrap();
        assert_idle(&semaphore, 1);
    });
}

#[test]
fn close_against_enqueue_cancel_and_grant() {
    model(|| {
        let semaphore = semaphore(0);
        let cancelled = queued(semaphore.acquire());
        let releaser = spawn(&semaphore, |semaphore| semaphore.add_permits(1));
        let closer = spawn(&semaphore, Semaphore::close);
        drop(cancelled);
        assert!(block_on(semaphore.acquire_many(2)).is_err());
        releaser.join().unwrap();
        closer.join().unwrap();
        assert!(semaphore.is_closed());
        assert_idle(&semaphore, 1);
    });
}

#[test]
fn whoever_sees_the_close_sees_what_came_before_it() {
    model(|| {
        let shared = with_data(0);
        let observer = spawn(&shared, |(semaphore, data)| {
            if semaphore.try_acquire().unwrap_err() == TryAcquireError::Closed {
                assert_eq!(data.get(), 1);
            }
        });
        shared.1.bump();
        shared.0.close();
        observer.join().unwrap();
    });
}

#[test]
fn a_changed_waker_against_grant() {
    model(|| {
        let shared = with_data(0);
        let waiter = queued(shared.0.acquire());
        let releaser = spawn(&shared, |(semaphore, data)| {
            data.bump();
            semaphore.add_permits(1);
        });
        drop(block_on(waiter).unwrap());
        assert_eq!(shared.1.get(), 1);
        releaser.join().unwrap();
    });
}

#[test]
fn a_waiter_that_sees_its_grant_early_sees_the_whole_release() {
    model(|| {
        let semaphore = semaphore(0);
        let mut waiter = queued(semaphore.acquire());
        let releaser = spawn(&semaphore, |semaphore| semaphore.add_permits(2));
        if let std::task::Poll::Ready(_permit) = poll_once(waiter.as_mut()) {
            assert!(semaphore.try_acquire().is_ok());
        }
        drop(waiter);
        releaser.join().unwrap();
    });
}

#[test]
fn permits_left_over_from_a_hand_off_carry_the_releasers_writes() {
    model(|| {
        let shared = with_data(0);
        let _waiter = queued(shared.0.acquire());
        let releaser = spawn(&shared, |(semaphore, data)| {
            data.bump();
            semaphore.add_permits(2);
        });
        if let Ok(_permit) = shared.0.try_acquire() {
            assert_eq!(shared.1.get(), 1);
        }
        releaser.join().unwrap();
    });
}

#[test]
fn weighted_waiters() {
    model(|| {
        let shared = with_data(3);
        let reader = |(semaphore, data): &(Semaphore, Tracked)| {
            let _permit = block_on(semaphore.acquire_many(2)).unwrap();
            data.get()
        };
        let cancels = spawn(&shared, |(semaphore, _)| drop(attempt(semaphore.acquire_many(4))));
        let reads = spawn(&shared, reader);
        let everything = block_on(shared.0.acquire_many(3)).unwrap();
        shared.1.bump();
        drop(everything);
        cancels.join().unwrap();
        reads.join().unwrap();
        assert_idle(&shared.0, 3);
    });
}

#[test]
fn a_shrink_against_release_and_enqueue() {
    model(|| {
        let semaphore = semaphore(2);
        let held = Arc::clone(&semaphore).try_acquire_many_owned(2).unwrap();
        let releaser = spawn(&semaphore, |_| drop(held));
        let shrinker = spawn(&semaphore, |semaphore| semaphore.reduce_permits(1));
        drop(block_on(semaphore.acquire()).unwrap());
        releaser.join().unwrap();
        shrinker.join().unwrap();
        assert_idle(&semaphore, 1);
    });
}

#[test]
fn forgetting_against_release_and_cancel() {
    model(|| {
        let semaphore = semaphore(1);
        let releaser = spawn(&semaphore, |semaphore| semaphore.add_permits(1));
        let forgetter = spawn(&semaphore, |semaphore| semaphore.forget_permits(2));
        drop(attempt(semaphore.acquire_many(2)));
        releaser.join().unwrap();
        let forgotten = forgetter.join().unwrap();
        assert_idle(&semaphore, 2 - forgotten);
    });
}

#[test]
fn cancels_and_new_wakers_against_several_batches_of_wakes() {
    for cancelled in 0..5 {
        model(move || {
            let semaphore = semaphore(0);
            let mut waiters: Vec<_> = (0..5).map(|_| queued(semaphore.acquire())).collect();
            let releaser = spawn(&semaphore, |semaphore| semaphore.add_permits(5));
            drop(waiters.remove(cancelled));
            drop(block_on(waiters.pop().unwrap()).unwrap());
            drop(waiters);
            releaser.join().unwrap();
            assert_idle(&semaphore, 5);
        });
    }
}
