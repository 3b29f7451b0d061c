//! The report for each pitfall, which must be the one that its page shows.

use std::time::Duration;

use baton_sync::diagnostics::{Cause, stalls};
use baton_sync::*;

use crate::manual::{now, waiting};
use crate::{causes, report, take_turn, timeless, until_stalled};

#[track_caller]
fn assert_documented() {
    let without_sites = |text: &str| {
        let words = text.split(' ').map(|word| if word.contains(".rs:") { "SITE" } else { word });
        Vec::from_iter(words).join(" ")
    };
    let page = include_str!("../../docs/pitfalls.md");
    let blocks = page.split("```text\n").skip(1).filter_map(|rest| rest.split_once("```"));
    let report = without_sites(&report());
    assert!(
        blocks.map(|(block, _)| without_sites(&timeless(block))).any(|block| block == report),
        "{report}"
    );
}

#[test]
fn a_grant_that_nobody_polls() {
    let (_turn, mutex) = (take_turn(), Mutex::new(()));
    let held = mutex.try_lock().unwrap();
    let mut forgotten = waiting(mutex.lock());
    drop(held);
    let _second = waiting(mutex.lock());
    assert_eq!(causes(), [Some(Cause::UnpolledGrant)]);
    assert_documented();
    let _held = forgotten.woken();
    assert_eq!(causes(), [None]);
}

#[test]
fn a_request_that_can_never_fit() {
    let (_turn, semaphore) = (take_turn(), Semaphore::new(4));
    let _held = semaphore.try_acquire().unwrap();
    let _large = waiting(semaphore.acquire_many(5));
    let _small = waiting(semaphore.acquire());
    assert_eq!(causes(), [Some(Cause::NeverFits)]);
    assert_documented();
}

#[test]
fn what_can_fit_follows_every_change_of_the_total() {
    let (_turn, semaphore) = (take_turn(), Semaphore::new(5));
    assert_eq!(semaphore.forget_permits(1), 1);
    let mut held = semaphore.try_acquire_many(3).unwrap();
    let _waiter = waiting(semaphore.acquire_many(4));
    assert_eq!(causes(), [None]);
    semaphore.reduce_permits(1);
    assert_eq!(causes(), [Some(Cause::NeverFits)]);
    semaphore.add_permits(1);
    assert_eq!(causes(), [None]);
    held.split(1).unwrap().forget();
    assert_eq!(causes(), [Some(Cause::NeverFits)]);
}

#[test]
fn a_second_read_behind_a_writer() {
    let _turn = take_turn();
    for policy in [RwLockPolicy::Fifo, RwLockPolicy::PreferWriters] {
        let lock = RwLock::with_policy((), policy);
        let _first = lock.try_read().unwrap();
        let _writer = waiting(lock.write());
        assert_eq!(causes(), [None]);
        let _second = waiting(lock.read());
        assert_eq!(causes(), [Some(Cause::ReadBehindWriter)]);
        assert_documented();
    }
}

#[test]
fn a_read_that_the_holders_shut_out_is_not_blamed_on_a_waiting_writer() {
    let (_turn, written, full) = (take_turn(), RwLock::new(()), RwLock::with_max_readers((), 1));
    let _held = (written.try_write().unwrap(), full.try_read().unwrap());
    let _waiters = [&written, &full].map(|lock| (waiting(lock.write()), waiting(lock.read())));
    assert_eq!(causes(), [None, None]);
}

#[test]
fn a_thread_that_blocks_on_a_holder_that_cannot_run() {
    let (_turn, mutex) = (take_turn(), Mutex::new(()));
    std::thread::scope(|scope| {
        let _held = mutex.try_lock().unwrap();
        scope.spawn(|| drop(mutex.blocking_lock()));
        until_stalled();
        assert_eq!(causes(), [None]);
        assert_documented();
    });
}

#[test]
fn a_receiver_whose_task_never_gets_to_run() {
    let (_turn, (sender, receiver)) = (take_turn(), channel::bounded(1));
    let _starved = waiting(receiver.recv());
    sender.try_send(()).unwrap();
    assert_eq!(causes(), [Some(Cause::UnpolledGrant)]);
    assert_documented();
}

#[test]
fn two_locks_in_opposite_orders() {
    let (_turn, locks) = (take_turn(), [Mutex::new(()), Mutex::new(())]);
    let _held = locks.each_ref().map(|lock| lock.try_lock().unwrap());
    let _waiters = locks.each_ref().map(|lock| waiting(lock.lock()));
    assert_eq!(causes(), [None, None]);
    assert_documented();
}

#[test]
fn a_stage_that_reserves_before_it_reads_is_idle_until_a_message_waits_behind_it() {
    let (_turn, (sender, receiver)) = (take_turn(), channel::bounded::<()>(1));
    let _receiver = waiting(receiver.recv());
    assert_eq!(causes(), [Some(Cause::Idle)]);
    let stage = || sender.reserve();
    let _slot = now(stage());
    assert_eq!(causes(), [Some(Cause::Idle)]);
    let _second_worker = waiting(stage());
    assert_eq!(causes(), [Some(Cause::Idle)]);
    let _message = waiting(sender.send(()));
    assert_eq!(causes(), [None]);
}

#[test]
fn a_stage_that_waits_behind_unread_messages_hangs() {
    let (_turn, (sender, _receiver)) = (take_turn(), mpsc::channel(2));
    let stage = || sender.reserve();
    now(stage()).unwrap().send(());
    let _workers = (now(stage()), waiting(stage()));
    assert_eq!(causes(), [None]);
}

#[test]
fn a_notification_that_is_kept_for_later_matters_only_if_someone_else_waits() {
    let (_turn, notify) = (take_turn(), Notify::new());
    let _kept = waiting(notify.notified());
    notify.notify_one();
    assert_eq!(causes(), [Some(Cause::Idle)]);
    let _other = waiting(notify.notified());
    assert_eq!(causes(), [Some(Cause::UnpolledGrant)]);
}

#[test]
fn a_drain_is_idle_until_the_semaphore_closes() {
    let (_turn, semaphore) = (take_turn(), Semaphore::new(1));
    let _waits = (semaphore.try_acquire(), waiting(semaphore.drained()));
    assert_eq!(causes(), [Some(Cause::Idle)]);
    semaphore.close();
    assert_eq!(causes(), [None]);
}

#[test]
fn a_condvars_waiter_is_idle_then_unpolled_then_waits_for_the_mutex() {
    let (_turn, mutex, condvar) = (take_turn(), Mutex::new(()), Condvar::new());
    let mut waiter = waiting(condvar.wait(mutex.try_lock().unwrap()));
    assert_eq!(causes(), [Some(Cause::Idle)]);
    let _held = mutex.try_lock().unwrap();
    condvar.notify_one();
    assert_eq!(causes(), [Some(Cause::UnpolledGrant)]);
    assert!(waiter.poll().is_pending());
    assert_eq!(causes(), [None]);
    assert!(report().starts_with("Mutex"));
}

#[test]
fn a_short_wait_and_a_lone_holder_are_no_stall() {
    let (_turn, mutex) = (take_turn(), Mutex::new(()));
    let _held = mutex.try_lock().unwrap();
    assert_eq!(causes(), []);
    let _waiter = waiting(mutex.lock());
    assert!(stalls(Duration::MAX).is_empty());
}

#[test]
fn waits_for_a_close_or_an_idle_throttle_are_left_out() {
    let (_turn, (sender, _receiver)) = (take_turn(), channel::bounded::<()>(1));
    let throttle =
        Throttle::builder().max_concurrent(1).clock(time::ManualClock::new()).build().unwrap();
    let _held = throttle.try_acquire().unwrap();
    let _waiters = (waiting(throttle.idle()), waiting(sender.closed()));
    assert_eq!(causes(), []);
}
