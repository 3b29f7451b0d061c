use std::sync::Arc;

use baton_sync::{Barrier, Condvar, Mutex, WaitGroup};
use loom::model;

use crate::{Tracked, attempt, block_on, poll_once, queued, spawn};

#[test]
fn a_condvar_wait_against_each_kind_of_notify() {
    for notify in [Condvar::notify_one, Condvar::notify_all] {
        model(move || {
            let shared = Arc::new((Mutex::new(Tracked::default()), Condvar::new()));
            let sets = spawn(&shared, move |(mutex, condvar)| {
                block_on(mutex.lock()).bump();
                notify(condvar);
            });
            let guard = block_on(shared.0.lock());
            assert_eq!(block_on(shared.1.wait_while(guard, |data| data.get() == 0)).get(), 1);
            sets.join().unwrap();
        });
    }
}

#[test]
fn a_cancelled_condvar_wait_against_its_notification() {
    model(|| {
        let shared = Arc::new((Mutex::new(Tracked::default()), Condvar::new()));
        let [mut cancelled, next] =
            [(); 2].map(|()| queued(shared.1.wait(shared.0.try_lock().unwrap())));
        let notifies = spawn(&shared, |(mutex, condvar)| {
            let guard = block_on(mutex.lock());
            condvar.notify_one();
            guard.bump();
        });
        if poll_once(cancelled.as_mut()).is_ready() {
            shared.1.notify_one();
        }
        drop(cancelled);
        assert_eq!(block_on(next).get(), 1);
        notifies.join().unwrap();
    });
}

#[test]
fn a_barrier_orders_two_rounds() {
    model(|| {
        let shared = Arc::new((Barrier::new(2), Tracked::default()));
        let other = spawn(&shared, |(barrier, data)| {
            data.bump();
            let led = [(); 2].map(|()| block_on(barrier.wait()).is_leader());
            assert_eq!(data.get(), 2);
            led
        });
        let first = block_on(shared.0.wait()).is_leader();
        shared.1.bump();
        let second = block_on(shared.0.wait()).is_leader();
        assert_eq!(other.join().unwrap(), [!first, !second]);
    });
}

#[test]
fn a_cancelled_barrier_arrival_against_the_last_one() {
    model(|| {
        let barrier = Arc::new(Barrier::new(2));
        let leads = |barrier: &Barrier| {
            attempt(barrier.wait()).map(|result| result.is_leader()) == true.into()
        };
        let other = spawn(&barrier, leads);
        let led = leads(&barrier);
        assert!(!(other.join().unwrap() && led));
        let waiter = queued(barrier.wait());
        assert!(block_on(barrier.wait()).is_leader());
        assert!(!block_on(waiter).is_leader());
    });
}

#[test]
fn a_wait_group_against_its_last_handles() {
    model(|| {
        let (group, data) = (WaitGroup::new(), Arc::new([Tracked::default(), Tracked::default()]));
        let workers = [0, 1].map(|index| {
            let handle = group.clone();
            spawn(&data, move |data| {
                data[index].bump();
                drop(handle);
            })
        });
        block_on(group.wait());
        assert_eq!(data[0].get() + data[1].get(), 2);
        workers.into_iter().for_each(|worker| worker.join().unwrap());
    });
}
