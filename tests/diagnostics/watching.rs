//! The thread that reports each stall once.

use std::sync::mpsc;
use std::time::Duration;

use baton_sync::diagnostics::{Cause, Watch, stalls, watch};
use baton_sync::{Condvar, Mutex, Semaphore};

use crate::manual::waiting;
use crate::{WATCHDOG, take_turn};

#[test]
fn a_stall_is_reported_once_and_again_only_for_a_new_cause_or_a_new_waiter() {
    let (_turn, (sender, reports)) = (take_turn(), mpsc::channel());
    let (mutex, condvar, semaphore) = (Mutex::new(()), Condvar::new(), Semaphore::new(0));
    let _idle = waiting(condvar.wait(mutex.try_lock().unwrap()));
    let watcher = watch(Duration::ZERO, move |stall| sender.send(stall.cause()).unwrap());
    let next = || reports.recv_timeout(WATCHDOG).unwrap();
    assert_eq!(next(), Some(Cause::Idle));
    // Each of these takes another look, which also finds the condvar's waiter.
    for _ in 0..2 {
        let _waiter = waiting(semaphore.acquire());
        assert_eq!(next(), Some(Cause::NeverFits));
    }
    condvar.notify_one();
    assert_eq!(next(), Some(Cause::UnpolledGrant));
    watcher.stop();
    assert_eq!(reports.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[test]
fn an_idle_channel_is_reported_again_when_it_stalls() {
    let (_turn, (sender, reports)) = (take_turn(), mpsc::channel());
    let (slots, receiver) = baton_sync::channel::bounded::<()>(1);
    let _idle = waiting(receiver.recv());
    let watcher = watch(Duration::ZERO, move |stall| sender.send(stall.cause()).unwrap());
    assert_eq!(reports.recv_timeout(WATCHDOG), Ok(Some(Cause::Idle)));
    let _stuck = (slots.try_reserve().unwrap(), waiting(slots.send(())));
    assert_eq!(reports.recv_timeout(WATCHDOG), Ok(None));
    watcher.stop();
}

#[test]
fn a_callback_may_use_the_crate_and_panic() {
    let (_turn, (sender, reports)) = (take_turn(), mpsc::channel());
    let semaphores = [Semaphore::new(0), Semaphore::new(0)];
    let _waiters = semaphores.each_ref().map(|semaphore| waiting(semaphore.acquire()));
    let log = Mutex::new(());
    let watcher = watch(Duration::ZERO, move |_| {
        let _guard = log.blocking_lock();
        sender.send(stalls(Duration::ZERO).len()).unwrap();
        std::panic::resume_unwind(Box::new("from the callback"));
    });
    assert_eq!([(); 2].map(|()| reports.recv_timeout(WATCHDOG)), [Ok(2), Ok(2)]);
    watcher.stop();
}

#[test]
#[cfg_attr(miri, ignore = "its thread cannot be joined, so scripts/miri runs it apart")]
fn a_callback_may_stop_its_own_thread() {
    let (_turn, semaphore) = (take_turn(), Semaphore::new(0));
    let _waiter = waiting(semaphore.acquire());
    let ((give, take), (sender, stopped)) = (mpsc::channel::<Watch>(), mpsc::channel());
    let watcher = watch(Duration::ZERO, move |_| {
        take.recv().unwrap().stop();
        sender.send(()).unwrap();
    });
    give.send(watcher).unwrap();
    let outcomes = [(); 2].map(|()| stopped.recv_timeout(WATCHDOG));
    assert_eq!(outcomes, [Ok(()), Err(mpsc::RecvTimeoutError::Disconnected)]);
}
