use std::future::pending;
use std::sync::Arc;

use baton_sync::{KeyedMutex, Semaphore, SingleFlight};
use loom::{model, thread};

use crate::{Tracked, attempt, block_on, queued, spawn};

fn counts(semaphore: &Semaphore) -> [usize; 3] {
    [semaphore.capacity(), semaphore.held_permits(), semaphore.available_permits()]
}

#[test]
fn a_resize_against_a_release_and_a_clamped_grant() {
    for capacity in [1, 3] {
        model(move || {
            let pool = Arc::new(Semaphore::new(2));
            let held = Arc::clone(&pool).try_acquire_owned().unwrap();
            let releases = thread::spawn(move || drop(held));
            let resizes = spawn(&pool, move |pool| pool.set_capacity(capacity));
            let permit = block_on(pool.acquire_clamped(9)).unwrap();
            [releases, resizes].into_iter().for_each(|thread| thread.join().unwrap());
            let held = permit.num_permits();
            assert!([2, capacity].contains(&held));
            assert_eq!(counts(&pool), [capacity, held, capacity.saturating_sub(held)]);
        });
    }
}

#[test]
fn a_cancelled_clamped_wait_against_its_grant_returns_what_it_got() {
    model(|| {
        let pool = Arc::new(Semaphore::new(0));
        let cancelled = queued(pool.acquire_clamped(9));
        let resizes = spawn(&pool, |pool| pool.set_capacity(2));
        drop(cancelled);
        resizes.join().unwrap();
        assert_eq!(counts(&pool), [2, 0, 2]);
    });
}

#[test]
fn two_resizes_and_a_try_end_at_one_of_the_sizes() {
    model(|| {
        let pool = Arc::new(Semaphore::new(2));
        let resizes = [1, 4].map(|capacity| spawn(&pool, move |pool| pool.set_capacity(capacity)));
        drop(pool.try_acquire().unwrap());
        resizes.into_iter().for_each(|thread| thread.join().unwrap());
        assert!([[1, 0, 1], [4, 0, 4]].contains(&counts(&pool)));
    });
}

#[test]
fn a_drain_against_the_close_and_the_last_release_or_forget() {
    for forgets in [false, true] {
        model(move || {
            let (pool, data) = (Arc::new(Semaphore::new(1)), Arc::new(Tracked::default()));
            let held = Arc::clone(&pool).try_acquire_owned().unwrap();
            let ends = spawn(&data, move |data| (data.bump(), forgets.then(|| held.forget())));
            let closes = spawn(&pool, Semaphore::close);
            block_on(pool.drained());
            assert_eq!((data.get(), pool.is_closed(), pool.held_permits()), (1, true, 0));
            _ = (ends.join().unwrap(), closes.join().unwrap());
        });
    }
}

#[test]
fn a_cancelled_drain_against_an_acquire_changes_no_count() {
    model(|| {
        let pool = Arc::new(Semaphore::new(1));
        let cancelled = queued(pool.drained());
        let acquires = spawn(&pool, |pool| std::mem::forget(pool.try_acquire().unwrap()));
        drop(cancelled);
        acquires.join().unwrap();
        assert_eq!(counts(&pool), [1, 1, 0]);
    });
}

#[test]
fn a_keys_removal_against_newcomers() {
    model(|| {
        let shared = Arc::new((KeyedMutex::new(), Tracked::default()));
        let visit = |(locks, data): &(KeyedMutex<()>, Tracked)| {
            drop((block_on(locks.lock(&())), data.bump()))
        };
        let held = shared.0.try_lock(&()).unwrap();
        let other = spawn(&shared, visit);
        shared.1.bump();
        drop(held);
        visit(&shared);
        other.join().unwrap();
        assert_eq!((shared.1.get(), shared.0.live_keys()), (3, 0));
    });
}

#[test]
fn a_flights_end_and_a_cancelled_leader_against_a_newcomer() {
    model(|| {
        let shared = Arc::new((SingleFlight::new(), Tracked::default()));
        let fly = |(flights, runs): &(SingleFlight<(), usize>, Tracked)| {
            block_on(flights.run(&(), || async { (runs.bump(), runs.get()).1 }))
        };
        let other = spawn(&shared, fly);
        _ = attempt(shared.0.run(&(), pending));
        let results = [fly(&shared), other.join().unwrap()];
        assert_eq!((results[0].min(results[1]), results[0].max(results[1])), (1, shared.1.get()));
        assert_eq!(shared.0.live_keys(), 0);
    });
}

/// The word is as it was by then, so only the swap itself can see that release.
#[test]
fn a_drain_or_a_forget_sees_a_holder_that_came_and_went() {
    for drains in [true, false] {
        model(move || {
            let shared = Arc::new((Semaphore::new(1), Tracked::default()));
            let visits =
                spawn(&shared, |(pool, data)| pool.try_acquire().map(|_held| data.bump()).is_ok());
            let (pool, data) = &*shared;
            let has_all = match drains {
                true => (pool.close(), block_on(pool.drained()), true).2,
                false => pool.forget_permits(1) == 1,
            };
            let seen = has_all.then(|| data.get() == 1);
            let has_visited = visits.join().unwrap();
            assert!(seen.is_none_or(|seen| seen == has_visited));
        });
    }
}
