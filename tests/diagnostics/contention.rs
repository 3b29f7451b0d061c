//! The profile. A sleep gives a least time, and the test's own stopwatch a most.

use std::thread::sleep;
use std::time::{Duration, Instant};

use baton_sync::diagnostics::{Contention, contention};
use baton_sync::time::ManualClock;
use baton_sync::*;

use crate::lifetimes::allocator::live_bytes;
use crate::manual::{now, waiting};
use crate::{at, take_turn};

const PAUSE: Duration = Duration::from_millis(10);

fn position(site: &str) -> Option<usize> {
    contention().iter().position(|row| row.to_string().ends_with(site))
}

#[track_caller]
fn row(site: &str) -> Contention {
    contention().swap_remove(position(site).expect("the line has a row"))
}

#[track_caller]
fn assert_about(left: Duration, right: Duration) {
    assert!(left.abs_diff(right) < Duration::from_micros(1), "{left:?} is not {right:?}");
}

#[test]
fn the_time_that_waiters_spend_is_charged_to_the_line_that_held() {
    let (_turn, mutex, start) = (take_turn(), Mutex::new(()), Instant::now());
    let (_, alone) = at!(mutex.try_lock().is_ok());
    let (held, holder) = at!(mutex.try_lock());
    let (waiters, waiter) = at!([(); 3].map(|()| waiting(mutex.lock())));
    sleep(PAUSE);
    drop(waiters);
    drop(held);

    assert!(position(alone).is_none());
    let (holder, waiter) = (row(holder), row(waiter));
    assert_eq!((waiter.waits(), waiter.contended_holds()), (3, 0));
    assert_eq!((holder.waits(), holder.contended_holds()), (0, 1));
    assert!((3 * PAUSE..=3 * start.elapsed()).contains(&waiter.waited()));
    assert_about(holder.made_others_wait(), waiter.waited());
    assert_eq!(holder.location().file(), file!());
}

#[test]
fn holders_share_by_their_permits_and_only_for_as_long_as_they_hold() {
    let (_turn, pool) = (take_turn(), Semaphore::new(4));
    let (large, large_at) = at!(pool.try_acquire_many(3));
    let (small, small_at) = at!(pool.try_acquire());
    let (wait, waits_at) = at!(|| (waiting(pool.acquire()), sleep(PAUSE)));
    drop(wait());
    drop(small);
    let first_round = row(waits_at).waited();
    let (late, late_at) = at!(pool.try_acquire());
    drop(wait());
    drop((large, late));

    let both_rounds = row(waits_at).waited();
    assert_about(row(small_at).made_others_wait(), first_round / 4);
    assert_about(row(late_at).made_others_wait(), (both_rounds - first_round) / 4);
    assert_about(row(large_at).made_others_wait(), both_rounds * 3 / 4);
    assert!(position(waits_at) < position(large_at) && position(large_at) < position(small_at));
}

#[test]
fn a_waiter_is_charged_from_its_grant_on() {
    let (_turn, lock) = (take_turn(), RwLock::new(()));
    let held = lock.try_read();
    let (mut writer, site) = at!(waiting(lock.write()));
    let _reader = waiting(lock.read());
    drop(held);
    sleep(PAUSE);
    drop(writer.woken());
    assert!(row(site).made_others_wait() >= PAUSE && row(site).waits() == 1);
}

#[test]
fn a_full_channel_is_charged_to_its_receiver_and_a_barrier_to_the_last_to_come() {
    let (_turn, (sender, mut receiver), barrier) = (take_turn(), mpsc::channel(1), Barrier::new(2));
    sender.try_send(()).unwrap();
    let (_blocked, sends_at) = at!(waiting(sender.send(())));
    let (_early, early_at) = at!(waiting(barrier.wait()));
    sleep(PAUSE);
    let (_, receives_at) = at!(now(receiver.recv()));
    let (_, late_at) = at!(now(barrier.wait()));
    assert!(row(sends_at).waited().min(row(early_at).waited()) >= PAUSE);
    assert_about(row(receives_at).made_others_wait(), row(sends_at).waited());
    assert_about(row(late_at).made_others_wait(), row(early_at).waited());
}

#[test]
fn a_throttles_holder_is_charged_for_its_slot_but_not_for_the_rate() {
    let (_turn, builder) = (take_turn(), Throttle::builder().clock(ManualClock::new()));
    let paced = builder.clone().rate(Rate::per_hour(1)).build().unwrap();
    let shared = builder.clone().max_concurrent(1).build().unwrap();
    let keys = KeyedThrottle::builder(builder).shared(shared).build().unwrap();
    let (in_flight, in_flight_at) = at!(paced.try_acquire());
    let (slot, slot_at) = at!(keys.try_acquire(&1));
    let (for_rate, for_rate_at) = at!(waiting(paced.acquire()));
    let (for_slot, for_slot_at) = at!(waiting(keys.acquire(&2)));
    sleep(PAUSE);
    drop((for_rate, for_slot, in_flight, slot));
    assert!(position(in_flight_at).is_none() && row(for_rate_at).waited() >= PAUSE);
    assert_eq!(row(for_slot_at).waits(), 1);
    assert_about(row(slot_at).made_others_wait(), row(for_slot_at).waited());
}

#[test]
fn an_idle_worker_comes_after_any_line_that_was_blocked() {
    let (_turn, (sender, mut receiver), mutex) = (take_turn(), mpsc::channel(1), Mutex::new(()));
    let (mut worker, idle_at) = at!(waiting(receiver.recv()));
    sleep(PAUSE);
    sender.try_send(()).unwrap();
    worker.woken();
    let _held = mutex.try_lock();
    let ((), blocked_at) = at!((waiting(mutex.lock()), sleep(PAUSE / 10)).1);
    assert!(row(idle_at).idle() >= PAUSE && row(idle_at).idle() == row(idle_at).waited());
    assert!(position(blocked_at).unwrap() < position(idle_at).unwrap());
}

#[test]
fn its_memory_follows_the_lines_and_not_the_primitives() {
    let (_turn, rounds) = (take_turn(), if cfg!(miri) { 10 } else { 10_000 });
    let before = live_bytes();
    let (wait, site) = at!(|mutex: Mutex<()>| drop((mutex.try_lock(), waiting(mutex.lock()))));
    (0..rounds).for_each(|_| wait(Mutex::new(())));
    assert_eq!(live_bytes(), before);
    assert_eq!(row(site).waits(), rounds);
}

#[test]
#[cfg(feature = "metrics")]
fn the_rows_are_exported_with_the_line_as_a_label() {
    use metrics_util::debugging::{DebugValue, DebuggingRecorder};

    let (_turn, semaphore, recorder) = (take_turn(), Semaphore::new(0), DebuggingRecorder::new());
    let ((), site) = at!((waiting(semaphore.acquire()), sleep(PAUSE)).1);
    metrics::with_local_recorder(&recorder, || {
        (0..2).for_each(|_| diagnostics::export_contention())
    });
    let all = recorder.snapshotter().snapshot().into_vec();
    let value = |name: &str| {
        let key =
            metrics::Key::from_parts(name.to_owned(), vec![metrics::Label::new("line", site)]);
        all.iter().find(|(found, ..)| *found.key() == key).map(|(.., value)| value)
    };
    assert_eq!(value("baton_contention_waits_total"), Some(&DebugValue::Counter(1)));
    let waited = DebugValue::Counter(row(site).waited().as_micros() as u64);
    assert_eq!(value("baton_contention_waited_microseconds_total"), Some(&waited));
}
