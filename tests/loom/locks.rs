use std::sync::Arc;

use baton_sync::{Mutex, RwLock, RwLockPolicy};
use loom::model;

use crate::{Tracked, attempt, block_on, queued, spawn};

fn under_each_policy(check: fn(Arc<RwLock<Tracked>>)) {
    for policy in [RwLockPolicy::Fifo, RwLockPolicy::PreferReaders, RwLockPolicy::PreferWriters] {
        model(move || check(Arc::new(RwLock::with_policy(Tracked::default(), policy))));
    }
}

#[test]
fn mutex_lock_against_try_lock_and_cancel() {
    model(|| {
        let mutex = Arc::new(Mutex::new(Tracked::default()));
        let tries = spawn(&mutex, |mutex| mutex.try_lock().map(|data| data.bump()).is_ok());
        let cancels =
            spawn(&mutex, |mutex| attempt(mutex.lock()).map(|data| data.bump()).is_ready());
        block_on(mutex.lock()).bump();
        let others = usize::from(tries.join().unwrap()) + usize::from(cancels.join().unwrap());
        assert_eq!(mutex.try_lock().unwrap().get(), 1 + others);
    });
}

#[test]
fn readers_against_a_writer() {
    under_each_policy(|lock| {
        let reads = spawn(&lock, |lock| block_on(lock.read()).get());
        let tries = spawn(&lock, |lock| lock.try_read().map(|data| data.get()));
        block_on(lock.write()).bump();
        reads.join().unwrap();
        tries.join().unwrap().ok();
        assert_eq!(lock.try_write().unwrap().get(), 1);
    });
}

#[test]
fn an_upgrade_against_a_reader_and_a_writer() {
    under_each_policy(|lock| {
        let upgradable = lock.try_upgradable_read().unwrap();
        let reader = Arc::clone(&lock).try_read_owned().unwrap();
        let reads = spawn(&lock, move |_| assert_eq!(reader.get(), 0));
        let writes = spawn(&lock, |lock| block_on(lock.write()).bump());
        let write = block_on(upgradable.upgrade());
        assert_eq!(write.get(), 0);
        write.bump();
        drop(write);
        reads.join().unwrap();
        writes.join().unwrap();
        assert_eq!(lock.try_write().unwrap().get(), 2);
    });
}

#[test]
fn a_downgrade_against_a_reader_and_a_writer() {
    under_each_policy(|lock| {
        let write = lock.try_write().unwrap();
        let reads = spawn(&lock, |lock| assert!(block_on(lock.read()).get() > 0));
        let writes = spawn(&lock, |lock| block_on(lock.write()).bump());
        write.bump();
        assert_eq!(write.downgrade().get(), 1);
        reads.join().unwrap();
        writes.join().unwrap();
    });
}

#[test]
fn a_cancelled_upgrade_or_write_against_its_grant() {
    under_each_policy(|lock| {
        let reader = Arc::clone(&lock).try_read_owned().unwrap();
        let upgrade = queued(lock.try_upgradable_read().unwrap().upgrade());
        let write = queued(lock.write());
        let next = queued(lock.upgradable_read());
        let releases = spawn(&lock, move |_| reader.get());
        drop((upgrade, write));
        block_on(block_on(next).upgrade()).bump();
        releases.join().unwrap();
        assert_eq!(lock.try_write().unwrap().get(), 1);
    });
}

#[test]
fn a_crowd_of_readers_leaves_while_a_writer_waits() {
    under_each_policy(|lock| {
        let [first, second, third] = [(); 3].map(|()| Arc::clone(&lock).try_read_owned().unwrap());
        let write = queued(lock.write());
        let one = spawn(&lock, move |_| assert_eq!(first.get(), 0));
        let two = spawn(&lock, move |_| assert_eq!(second.get() + third.get(), 0));
        block_on(write).bump();
        [one, two].into_iter().for_each(|thread| thread.join().unwrap());
    });
}
