//! A hang is waiting with no progress. These need the real clock, but none depends on how fast the machine is.

use std::sync::mpsc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use baton_sync::diagnostics::{Cause, Stall, stalls, watch, watch_hangs};
use baton_sync::time::ManualClock;
use baton_sync::{Barrier, Mutex, Semaphore, Throttle, WaitGroup, channel};

use crate::lifetimes::allocator::bytes_allocated_in;
use crate::manual::waiting;
use crate::{WATCHDOG, at, take_turn};

const THRESHOLD: Duration = Duration::from_millis(20);

/// The stalls just after `event`. It tries again if the machine was so slow that the event had itself grown old.
fn stalls_just_after(mut event: impl FnMut()) -> Vec<Stall> {
    for _ in 0..20 {
        let start = Instant::now();
        event();
        let found = stalls(THRESHOLD);
        if start.elapsed() < THRESHOLD {
            return found;
        }
    }
    panic!("no attempt took less than {THRESHOLD:?}")
}

#[track_caller]
fn only(stalls: Vec<Stall>) -> Stall {
    let [stall] = <[Stall; 1]>::try_from(stalls).unwrap();
    stall
}

#[test]
fn a_leaked_pool_hangs_though_each_waiter_gives_up_sooner() {
    let (_turn, (pool, created)) = (take_turn(), at!(Semaphore::new(4)));
    let (leaked, leaked_at) = at!([(); 4].map(|()| pool.try_acquire()));
    let (time_out, waits_at) = at!(|| drop(waiting(pool.acquire())));
    assert!(stalls_just_after(|| drop(waiting(pool.acquire()))).is_empty());
    sleep(THRESHOLD);
    assert!(stalls(THRESHOLD).is_empty(), "one short wait is no hang");

    let stall = only(stalls_just_after(time_out));
    assert!(stall.is_hang() && stall.cause().is_none() && stall.duration() >= THRESHOLD);
    assert!(stall.to_string().contains(&format!("{waits_at} gave up waiting for 1 permit")));
    let line = |at: &std::panic::Location| format!("{}:{}", at.file(), at.line());
    assert_eq!(line(stall.location()), created);
    let holders =
        stall.holders().map(|it| (line(it.location()), it.count(), it.duration() >= THRESHOLD));
    assert_eq!(Vec::from_iter(holders), [(leaked_at.to_owned(), 4, true)]);
    assert_eq!(Vec::from_iter(stall.waiters().map(|it| line(it.location()))), [waits_at]);

    sleep(THRESHOLD);
    assert!(stalls(THRESHOLD).is_empty(), "nobody has waited lately");
    drop(leaked);
    let _all = pool.try_acquire_many(4);
    assert!(stalls(Duration::ZERO).is_empty() && only_young(|| waiting(pool.acquire())));
}

/// Whether a new waiter starts afresh, and does not inherit the time since an earlier one gave up.
fn only_young<W>(wait: impl FnOnce() -> W) -> bool {
    let (start, _waiter) = (Instant::now(), wait());
    only(stalls(Duration::ZERO)).duration() <= start.elapsed()
}

#[test]
fn a_receive_with_nobody_waiting_ends_the_starving_of_a_sender_that_gave_up() {
    let _turn = take_turn();
    let ((shared, receiver), (sole, mut inbox)) =
        (channel::bounded(1), baton_sync::mpsc::channel(1));
    shared.try_send(()).unwrap();
    drop(waiting(shared.send(())));
    sleep(THRESHOLD);
    receiver.blocking_recv().unwrap();
    shared.try_send(()).unwrap();
    assert!(only_young(|| waiting(shared.send(()))));

    sole.try_send(()).unwrap();
    drop(waiting(sole.send(())));
    sleep(THRESHOLD);
    inbox.try_recv().unwrap();
    sole.try_send(()).unwrap();
    assert!(only_young(|| waiting(sole.send(()))));
}

#[test]
fn a_waiter_inherits_no_time_from_an_open_drain_or_a_barriers_abandoned_round() {
    let (_turn, pool, barrier) = (take_turn(), Semaphore::new(1), Barrier::new(2));
    let waits = (pool.try_acquire(), waiting(pool.drained()));
    sleep(THRESHOLD);
    let mut checkout = None;
    assert!(!only(stalls_just_after(|| checkout = Some(waiting(pool.acquire())))).is_hang());
    drop((checkout, waits));

    let start = Instant::now();
    drop(waiting(barrier.wait()));
    sleep(2 * start.elapsed() + THRESHOLD);
    assert!(only_young(|| waiting(barrier.wait())));
}

#[test]
fn a_throttle_whose_turn_is_not_taken_is_reported_only_after_a_further_while() {
    let (_turn, (sender, reports)) = (take_turn(), mpsc::channel());
    let api = Throttle::builder().max_concurrent(1).clock(ManualClock::new()).build().unwrap();
    api.pause_for(Duration::MAX);
    let _never_polled = waiting(api.acquire());
    let watcher = watch_hangs(THRESHOLD, move |_| sender.send(Instant::now()).unwrap());
    sleep(3 * THRESHOLD);
    let resumed = Instant::now();
    api.resume();
    assert!(reports.recv_timeout(WATCHDOG).unwrap() >= resumed + THRESHOLD / 2);
    watcher.stop();
}

#[test]
fn a_line_that_moves_is_a_backlog_until_it_stops() {
    let (_turn, semaphore) = (take_turn(), Semaphore::new(1));
    let mut held = semaphore.try_acquire().ok();
    let mut line = Vec::from_iter((0..30).map(|_| waiting(semaphore.acquire())));
    sleep(THRESHOLD);
    let stall = only(stalls_just_after(|| {
        held = None;
        held = line.remove(0).woken().ok();
    }));
    assert!(stall.cause() == Some(Cause::Backlog) && !stall.is_hang());
    sleep(THRESHOLD);
    assert!(only(stalls(THRESHOLD)).is_hang());
}

#[test]
fn a_wait_group_whose_tasks_keep_ending_is_a_backlog() {
    let (_turn, group) = (take_turn(), WaitGroup::new());
    let (mut tasks, _waiter) = (vec![group.clone(); 30], waiting(group.wait()));
    sleep(THRESHOLD);
    assert_eq!(only(stalls_just_after(|| drop(tasks.pop()))).cause(), Some(Cause::Backlog));
}

#[test]
fn each_hang_is_reported_once_and_so_is_the_next_holders() {
    for start in [watch, watch_hangs] {
        let (_turn, (sender, reports), mutex) = (take_turn(), mpsc::channel(), Mutex::new(()));
        let (first, first_at) = at!(mutex.try_lock());
        let (mut second, second_at) = at!(waiting(mutex.lock()));
        let _third = waiting(mutex.lock());
        let callback: Box<dyn FnMut(Stall) + Send> = Box::new(move |stall| {
            _ = stall.is_hang().then(|| sender.send(stall.to_string()));
        });
        let watcher = start(THRESHOLD, callback);
        assert!(reports.recv_timeout(WATCHDOG).unwrap().contains(first_at));
        sleep(3 * THRESHOLD);
        assert!(reports.try_recv().is_err());
        drop(first);
        let _second = second.woken();
        let is_seconds = |report: String| report.contains(&format!("{second_at} has held"));
        while !is_seconds(reports.recv_timeout(WATCHDOG).unwrap()) {}
        sleep(3 * THRESHOLD);
        watcher.stop();
        assert_eq!(reports.iter().count(), 0);
    }
}

#[test]
fn a_leak_is_reported_once_however_its_waiters_come_and_go_and_an_idle_worker_never() {
    let (_turn, (sender, reports), pool) = (take_turn(), mpsc::channel(), Semaphore::new(1));
    let (_leaked, (_sender, mut inbox)) = (pool.try_acquire(), baton_sync::mpsc::channel::<()>(1));
    let (_idle, waiter) = (waiting(inbox.recv()), waiting(pool.acquire()));
    let watcher = watch_hangs(THRESHOLD, move |stall| sender.send(stall).unwrap());
    assert!(reports.recv_timeout(WATCHDOG).unwrap().to_string().starts_with("Semaphore"));
    drop(waiter);
    sleep(3 * THRESHOLD);
    let _later = waiting(pool.acquire());
    sleep(3 * THRESHOLD);
    watcher.stop();
    assert_eq!(reports.iter().count(), 0);
}

#[test]
#[cfg_attr(miri, ignore = "the crowd is too large")]
fn a_scan_copies_nothing_of_a_young_crowd_and_keeps_one_line_of_an_old_one() {
    const CROWD: usize = 50_000;
    let (_turn, semaphore) = (take_turn(), Semaphore::new(0));
    let _crowd = Vec::from_iter((0..CROWD).map(|_| waiting(semaphore.acquire())));
    assert_eq!(bytes_allocated_in(|| assert!(stalls(WATCHDOG).is_empty())), 0);
    let counts = Vec::from_iter(only(stalls(Duration::ZERO)).waiters().map(|it| it.count()));
    assert_eq!(counts, [CROWD]);
}
