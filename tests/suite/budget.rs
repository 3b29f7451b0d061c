//! A task that has spent tokio's budget takes its place before it yields, and gives back its grant if it is dropped.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use baton_sync::time::ManualClock;
use baton_sync::*;
use futures::future::FusedFuture;
use futures::{SinkExt, StreamExt};
use tokio::task::coop::{consume_budget, has_budget_remaining};

use crate::support::{Manual, now, waiting};

/// Polls once in a task with no budget left. Every other poll here is outside a runtime, where there is no budget.
fn poll_spent<F: Future>(manual: &mut Manual<F>) -> Poll<F::Output> {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        while has_budget_remaining() {
            _ = pin!(consume_budget()).poll(&mut Context::from_waker(Waker::noop()));
        }
        let polled = manual.poll();
        // Tokio defers the wake until the task has yielded.
        tokio::task::yield_now().await;
        polled
    })
}

#[track_caller]
fn yielded<F: Future>(future: F) -> Manual<F> {
    let mut manual = Manual::new(future);
    assert!(poll_spent(&mut manual).is_pending(), "it should yield");
    assert!(manual.wakes() > 0, "it should be polled again");
    manual
}

/// For a wait of which one at a time can succeed, and whose output gives that back when it is dropped.
#[track_caller]
fn assert_keeps_its_place<F: Future>(wait: impl Fn() -> F) {
    for is_held in [false, true] {
        let held = is_held.then(|| now(wait()));
        let (mut first, mut second) = (yielded(wait()), waiting(wait()));
        drop(held);
        second.assert_asleep();
        drop(first.ready());
        drop(second.woken());
    }
    let (first, mut second) = (yielded(wait()), waiting(wait()));
    drop(first);
    drop(second.woken());
}

#[test]
fn permits_and_locks_go_in_the_order_of_first_polls() {
    let (semaphore, mutex) = (Arc::new(Semaphore::new(2)), Mutex::new(()));
    let (lock, one_reader) = (RwLock::new(()), RwLock::with_max_readers((), 1));
    assert_keeps_its_place(|| semaphore.acquire_many(2));
    assert_keeps_its_place(|| {
        let mut polled = PollSemaphore::new(Arc::clone(&semaphore));
        std::future::poll_fn(move |cx| polled.poll_acquire_many(cx, 2))
    });
    assert_keeps_its_place(|| mutex.lock());
    assert_keeps_its_place(|| lock.write());
    assert_keeps_its_place(|| lock.upgradable_read());
    assert_keeps_its_place(|| one_reader.read());
    assert_eq!(semaphore.available_permits(), 2);
}

#[test]
fn an_upgrade_shuts_out_later_readers_until_it_is_dropped() {
    let lock = RwLock::new(());
    let upgrade = yielded(lock.try_upgradable_read().unwrap().upgrade());
    assert!(lock.try_read().is_err());
    drop(upgrade);
    assert!(lock.try_write().is_ok());
}

#[test]
fn a_request_for_nothing_does_not_queue() {
    let semaphore = Semaphore::new(0);
    let _ahead = waiting(semaphore.acquire());
    assert!(yielded(semaphore.acquire_many(0)).ready().is_ok());
}

#[test]
fn acquire_all_takes_its_place_at_every_semaphore_that_it_can_reach() {
    let both = [Semaphore::new(1), Semaphore::new(1)];
    let all = || acquire_all(both.iter().map(|semaphore| (semaphore, 1)));
    assert_keeps_its_place(all);
    let first = yielded(all());
    assert_eq!(both.each_ref().map(Semaphore::available_permits), [0, 0]);
    drop(first);
    both[1].close();
    assert!(yielded(all()).ready().is_err());
    assert_eq!(both[0].available_permits(), 1);
}

#[test]
fn a_notified_waiter_queues_for_the_mutex_and_passes_both_on() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    let mut first = waiting(condvar.wait(mutex.try_lock().unwrap()));
    let mut second = waiting(condvar.wait(mutex.try_lock().unwrap()));
    condvar.notify_one();
    assert!(poll_spent(&mut first).is_pending());
    assert!(mutex.try_lock().is_err());
    drop(first);
    drop(second.woken());
}

#[test]
fn an_arrival_counts_at_once_and_every_round_has_a_leader() {
    let barrier = Barrier::new(2);
    drop(yielded(barrier.wait()));
    let (mut first, mut last) = (yielded(barrier.wait()), Manual::new(barrier.wait()));
    assert_eq!(poll_spent(&mut last).map(|result| result.is_leader()), Poll::Ready(true));
    assert!(!first.ready().is_leader());
}

#[test]
fn a_wait_group_and_a_close_are_seen_after_the_yield() {
    yielded(WaitGroup::new().wait()).ready();
    let (sender, receiver) = channel::bounded::<()>(1);
    let mut closed = yielded(sender.closed());
    receiver.close();
    closed.ready();
    assert!(yielded(sender.send(())).ready().is_err());
    assert!(yielded(receiver.recv()).ready().is_err());
}

#[test]
fn a_sender_keeps_its_slot_and_a_cancelled_send_is_not_delivered() {
    let (sender, receiver) = channel::bounded(1);
    assert_keeps_its_place(|| sender.reserve());
    assert_keeps_its_place(|| sender.reserve_many(1));
    let (cancelled, mut sink) = (yielded(sender.send(1)), sender.clone().into_sink());
    let mut next = yielded(sink.send(2));
    assert!(sender.try_send(3).is_err() && receiver.is_empty());
    drop(cancelled);
    assert!(sender.try_send(3).is_err());
    next.ready().unwrap();
    assert_eq!([receiver.try_recv().ok(), receiver.try_recv().ok()], [Some(2), None]);
}

#[test]
fn a_receiver_keeps_its_message_and_a_cancelled_one_loses_none() {
    let ((sender, receiver), mut batch) = (channel::bounded(4), Vec::new());
    let mut stream = receiver.clone().into_stream();
    sender.try_send(1).unwrap();
    let cancelled = (yielded(receiver.recv()), yielded(receiver.recv_many(&mut batch, 4)));
    let mut next = yielded(stream.next());
    drop(cancelled);
    assert!(receiver.try_recv().is_err());
    assert_eq!((next.ready(), batch), (Some(1), vec![]));
}

fn throttle() -> throttle::ThrottleBuilder {
    Throttle::builder().clock(ManualClock::new())
}

#[test]
fn a_throttle_keeps_room_and_charges_a_cancelled_request_nothing() {
    let slots = throttle().max_concurrent(1).build().unwrap();
    assert_keeps_its_place(|| slots.acquire());
    let rate = throttle().rate(Rate::per_minute(1)).build().unwrap();
    let cancelled = yielded(rate.acquire());
    assert!(rate.try_acquire().is_err());
    drop(cancelled);
    assert_eq!(rate.stats().admitted, 0);
    assert!(rate.try_acquire().is_ok());
}

#[test]
fn keys_keep_their_place_at_a_shared_throttle() {
    let shared = throttle().max_concurrent(1).build().unwrap();
    let keys = KeyedThrottle::builder(throttle()).shared(shared).build().unwrap();
    let key = std::cell::Cell::new(0);
    assert_keeps_its_place(|| keys.acquire(&key.replace(key.get() + 1)));
}

#[test]
fn a_yield_is_not_held_to_the_bounds_on_waiting() {
    let bounded = || throttle().max_concurrent(1).max_queue(0).max_wait(Duration::ZERO);
    let alone = bounded().build().unwrap();
    assert!(yielded(alone.acquire()).ready().is_ok());
    let keys = KeyedThrottle::builder(bounded()).shared(alone).build().unwrap();
    assert!(yielded(keys.acquire(&0)).ready().is_ok());

    let keys = KeyedThrottle::builder(throttle().max_concurrent(1)).max_queue(1).build().unwrap();
    let (_held, mut fills_the_queue) = (keys.try_acquire(&0).unwrap(), waiting(keys.acquire(&0)));
    assert!(yielded(keys.acquire(&1)).ready().is_ok());
    fills_the_queue.assert_asleep();
}

#[test]
fn a_refusal_is_counted_once_and_told_after_the_yield() {
    let throttle = throttle().max_concurrent(1).max_queue(0).build().unwrap();
    let held = throttle.try_acquire().unwrap();
    let mut refused = yielded(throttle.acquire());
    drop(held);
    assert!(poll_spent(&mut refused).is_pending() && !refused.future.is_terminated());
    assert_eq!(refused.ready().err(), Some(ThrottleError::QueueFull));
    assert_eq!(throttle.stats().refused, 1);
}

#[test]
fn a_notification_and_the_turn_at_a_cell_are_kept_over_a_yield_and_passed_on() {
    let (notify, cell) = (Notify::new(), OnceCell::new());
    notify.notify_one();
    let (first, mut second) = (yielded(notify.notified()), waiting(notify.notified()));
    drop(first);
    second.woken();
    let init = |n| cell.get_or_init(move || async move { n });
    let (first, mut second) = (yielded(init(1)), waiting(init(2)));
    drop(first);
    assert_eq!(second.woken(), &2);
}

#[test]
fn a_receive_that_is_dropped_at_a_yield_has_taken_nothing() {
    fn after_a_yield<F: Future>(future: F) -> F::Output {
        yielded(future).ready()
    }
    let ((queue, mut inbox), (reply, mut answer)) = (mpsc::channel(1), oneshot::channel());
    let ((watched, mut seen), (everyone, mut listener)) =
        (watch::channel(0), broadcast::channel(1));
    assert!(queue.try_send(1).is_ok() && reply.send(2).is_ok());
    assert!(watched.send(3).is_ok() && everyone.send(4).is_ok());
    drop((yielded(inbox.recv()), yielded(&mut answer), yielded(listener.recv())));
    drop(yielded(inbox.recv_many(&mut Vec::new(), 1)));
    drop(yielded(seen.wait_for(|_| true)));
    drop(yielded(seen.changed()));
    assert_eq!((after_a_yield(inbox.recv()), after_a_yield(answer)), (Some(1), Ok(2)));
    assert!(after_a_yield(seen.changed()).is_ok() && after_a_yield(listener.recv()) == Ok(4));
    drop(seen);
    after_a_yield(watched.closed());
    assert_eq!(after_a_yield(SetOnce::from(5).wait()), &5);
}

#[test]
fn clamped_and_keyed_waits_keep_their_places() {
    let (semaphore, locks) = (Semaphore::new(2), KeyedMutex::new());
    assert_keeps_its_place(|| semaphore.acquire_clamped(5));
    assert_keeps_its_place(|| locks.lock(&0));
}
