//! Who gets a lock next.

use baton_sync::{Mutex, RwLock, RwLockPolicy};
use futures::FutureExt;

use crate::support::{POLICIES, assert_panics, now, waiting, waker_running};

#[test]
fn a_mutex_passes_down_its_queue_and_past_cancelled_waiters() {
    let mutex = Mutex::new(());
    let held = now(mutex.lock());
    let [granted, mut second, queued, mut last] = [(); 4].map(|()| waiting(mutex.lock()));
    drop(held);
    assert!(mutex.try_lock().is_err());
    drop((queued, granted));
    let held = second.woken();
    last.assert_asleep();
    drop(held);
    drop(last.woken());
    assert!(mutex.try_lock().is_ok());
}

/// Queues readers (`r`) and writers (`w`) behind a writer, and returns the groups that then hold the lock together.
fn hand_offs(policy: RwLockPolicy, arrivals: &str) -> Vec<Vec<usize>> {
    let lock = RwLock::with_policy((), policy);
    let held = now(lock.write());
    let arrive = |kind| match kind {
        'r' => waiting(lock.read().map(Ok).left_future()),
        _ => waiting(lock.write().map(Err).right_future()),
    };
    let mut waiters: Vec<_> = arrivals.chars().map(arrive).collect();
    drop(held);
    let next_group = || {
        let woken = waiters.iter_mut().enumerate().filter(|(_, waiter)| waiter.wakes() > 0);
        let (group, _guards): (Vec<_>, Vec<_>) =
            woken.map(|(index, waiter)| (index, waiter.woken())).unzip();
        (!group.is_empty()).then_some(group)
    };
    std::iter::from_fn(next_group).collect()
}

#[test]
fn each_policy_hands_off_in_its_own_order() {
    assert_eq!(hand_offs(RwLockPolicy::Fifo, "rrwrww"), [&[0, 1][..], &[2], &[3], &[4], &[5]]);
    assert_eq!(
        hand_offs(RwLockPolicy::PreferReaders, "wrwrwr"),
        [&[1, 3, 5][..], &[0], &[2], &[4]]
    );
    assert_eq!(hand_offs(RwLockPolicy::PreferWriters, "rwrwr"), [&[1][..], &[3], &[0, 2, 4]]);
}

#[test]
fn readers_pass_a_waiting_writer_only_under_prefer_readers() {
    for policy in POLICIES {
        let lock = RwLock::with_policy((), policy);
        let _held = now(lock.read());
        let _writer = waiting(lock.write());
        let passes = policy == RwLockPolicy::PreferReaders;
        assert_eq!(lock.try_read().is_ok(), passes);
        assert_eq!(lock.read().now_or_never().is_some(), passes);
    }
}

#[test]
fn cancelling_a_writer_wakes_the_readers_behind_it() {
    for policy in [RwLockPolicy::Fifo, RwLockPolicy::PreferWriters] {
        let lock = RwLock::with_policy((), policy);
        let _held = now(lock.read());
        let writer = waiting(lock.write());
        let readers = [(); 2].map(|()| waiting(lock.read()));
        drop(writer);
        readers.into_iter().for_each(|mut reader| drop(reader.woken()));
    }
}

#[test]
fn no_writer_slips_into_an_upgrade_or_a_downgrade() {
    for policy in POLICIES {
        let lock = RwLock::with_policy((), policy);
        let (reader, upgradable) = (now(lock.read()), now(lock.upgradable_read()));
        let mut writer = waiting(lock.write());
        let mut upgrade = waiting(upgradable.try_upgrade().unwrap_err().upgrade());
        drop(reader);
        let read = upgrade.woken().downgrade_to_upgradable().try_upgrade().unwrap().downgrade();
        writer.assert_asleep();
        drop(read);
        drop(writer.woken());
    }
}

#[test]
fn a_waker_that_panics_in_a_downgrade_leaves_the_lock_usable() {
    let lock = RwLock::new(());
    let write = now(lock.write());
    let mut reader = waiting(lock.read()).with_waker(waker_running(|| panic!("boom")));
    assert_panics("boom", || write.downgrade());
    drop(reader.ready());
    assert!(lock.try_write().is_ok());
}
