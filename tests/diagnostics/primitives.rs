//! Each primitive beyond the locks and the channel is reported, by the user's lines.

use std::future::pending;
use std::time::Duration;

use baton_sync::diagnostics::{Cause, stalls};
use baton_sync::time::ManualClock;
use baton_sync::wrappers::{BroadcastStream, ReceiverStream, WatchStream};
use baton_sync::*;
use futures::StreamExt;

use crate::manual::{now, waiting};
use crate::{assert_reports, at, causes, report, take_turn};

const IDLE: Option<Cause> = Some(Cause::Idle);

/// It is the only stall, and is gone once its waiter is.
#[track_caller]
fn assert_waits<W>((waiter, site): (W, &str), what: &str, title: &str, cause: Option<Cause>) {
    assert_eq!(causes(), [cause], "{}", report());
    assert!(report().starts_with(title), "no {title:?} in\n{}", report());
    assert_reports(site, &format!("has waited T for {what}"));
    drop(waiter);
    assert_eq!(report(), "");
}

#[test]
fn a_wait_group_names_the_handle_that_is_left() {
    let (_turn, (group, created)) = (take_turn(), at!(WaitGroup::new()));
    drop(group.clone());
    let (_left, cloned) = at!(group.clone());
    let waiter = at!(waiting(group.wait()));
    assert_reports(cloned, "has held a handle for T");
    assert_eq!(report().lines().count(), 3);
    assert_waits(waiter, "the others", &format!("WaitGroup created at {created}"), None);
}

#[test]
fn a_barrier_and_a_drain() {
    let (_turn, (barrier, created)) = (take_turn(), at!(Barrier::new(2)));
    let title = format!("Barrier created at {created}");
    assert_waits(at!(waiting(barrier.wait())), "the others", &title, None);

    let semaphore = Semaphore::new(1);
    let _held = semaphore.try_acquire();
    semaphore.close();
    assert_waits(at!(waiting(semaphore.drained())), "the drain", "Semaphore", None);
}

#[test]
fn a_once_cell_and_a_flight_name_who_makes_the_value() {
    let (_turn, cell, flights) = (take_turn(), OnceCell::<()>::default(), SingleFlight::new());
    let (_first, site) = at!(waiting(cell.get_or_init(pending)));
    assert_eq!(report(), "");
    let waiter = at!(waiting(cell.get_or_try_init(pending::<Result<(), ()>>)));
    assert_reports(site, "has held the turn to make the value for T");
    assert_waits(waiter, "the value", "OnceCell", None);

    let (_first, site) = at!(waiting(flights.run(&1, pending::<()>)));
    let waiter = at!(waiting(flights.run(&1, pending)));
    assert_reports(site, "has held the turn to make the value for T");
    assert_waits(waiter, "the value", "SingleFlight", None);
}

#[test]
fn each_key_of_a_lock_or_a_semaphore_hangs_by_itself() {
    let (_turn, (locks, created)) = (take_turn(), at!(KeyedMutex::new()));
    let (_other_key, (_held, site)) = (locks.try_lock(&0), at!(locks.try_lock(&1)));
    let waiter = at!(waiting(locks.lock(&1)));
    assert_reports(site, "has held the lock for T");
    assert_eq!(report().lines().count(), 3);
    assert_waits(waiter, "the lock", &format!("KeyedMutex created at {created}"), None);

    let limits = KeyedSemaphore::new(1);
    let _held = now(limits.acquire(&1));
    assert_waits(at!(waiting(limits.acquire(&1))), "1 permit", "KeyedSemaphore", None);
}

#[test]
fn a_wait_for_a_signal_or_a_value_is_idle() {
    let (_turn, notify, cell) = (take_turn(), Notify::default(), SetOnce::<()>::new());
    assert_waits(at!(waiting(notify.notified())), "a notification", "Notify", IDLE);
    assert_waits(at!(waiting(cell.wait())), "the value", "SetOnce", IDLE);
    let ((_reply, answer), created) = at!(oneshot::channel::<()>());
    assert_waits((waiting(answer), created), "a message", "Oneshot", IDLE);

    let (_sender, mut receiver) = watch::channel(0);
    assert_waits(at!(waiting(receiver.changed())), "a change", "Watch", IDLE);
    assert_waits(at!(waiting(receiver.wait_for(|_| false))), "a change", "Watch", IDLE);
    let stream = at!(waiting(WatchStream::from_changes(receiver).into_future()));
    assert_waits(stream, "a change", "Watch", IDLE);

    let (_sender, mut receiver) = broadcast::channel::<()>(1);
    assert_waits(at!(waiting(receiver.recv())), "a message", "Broadcast", IDLE);
    let stream = at!(waiting(BroadcastStream::from(receiver).into_future()));
    assert_waits(stream, "a message", "Broadcast", IDLE);

    let (_sender, mut receiver) = mpsc::channel::<()>(1);
    assert_waits(at!(waiting(receiver.recv())), "a message", "Channel", IDLE);
    assert_waits(at!(waiting(receiver.recv_many(&mut vec![], 1))), "a message", "Channel", IDLE);
    let stream = at!(waiting(ReceiverStream::from(receiver).into_future()));
    assert_waits(stream, "a message", "Channel", IDLE);
}

#[test]
fn a_receiver_that_waits_for_the_end_is_told_which_senders_are_left() {
    fn check<S, W>(first: (S, &str), left: (S, &str), _waiter: W) {
        assert_reports(first.1, "has kept a sender for T");
        drop(first);
        assert_reports(left.1, "has kept a sender for T");
        assert_eq!(report().lines().count(), 3);
    }

    let _turn = take_turn();
    let ((first, mut receiver), created) = at!(mpsc::unbounded_channel::<()>());
    let left = at!(first.clone());
    check((first, created), left, waiting(receiver.recv()));

    let ((first, receiver), created) = at!(channel::bounded::<()>(1));
    let left = at!(first.downgrade().upgrade().unwrap());
    check((first, created), left, waiting(receiver.recv()));

    let ((first, mut receiver), created) = at!(watch::channel(()));
    let left = at!(first.clone());
    check((first, created), left, waiting(receiver.changed()));

    let ((first, mut receiver), created) = at!(broadcast::channel::<()>(1));
    let left = at!(first.downgrade().upgrade().unwrap());
    check((first, created), left, waiting(receiver.recv()));
}

fn throttle() -> throttle::ThrottleBuilder {
    Throttle::builder().clock(ManualClock::new())
}

#[test]
fn a_throttle_hangs_on_its_slots_but_not_on_its_rate_or_a_pause() {
    let _turn = take_turn();
    let (api, created) = at!(throttle().max_concurrent(1).rate(Rate::per_hour(1)).build().unwrap());
    let (held, site) = at!(api.try_acquire());
    let waiter = at!(waiting(api.run(async {})));
    assert_reports(site, "has held 1 permit for T");
    assert!(stalls(Duration::ZERO)[0].is_hang());
    drop(held);
    assert!(!stalls(Duration::ZERO)[0].is_hang());
    let title = format!("Throttle created at {created} has kept to its limits");
    assert_waits(waiter, "1 permit", &title, Some(Cause::Throttled));

    let api = throttle().max_concurrent(1).build().unwrap();
    api.pause_for(Duration::MAX);
    let (mut first, waiter) = (waiting(api.acquire()), at!(waiting(api.acquire())));
    assert_eq!(causes(), [Some(Cause::Throttled)]);
    api.resume();
    assert_eq!(causes(), [None], "the first has yet to be polled");
    let _held = first.woken();
    assert_waits(waiter, "1 permit", "Throttle", None);
}

#[test]
fn a_keyed_throttle_hangs_at_the_key_or_at_the_shared_throttle() {
    let _turn = take_turn();
    let hangs = || Vec::from_iter(stalls(Duration::ZERO).into_iter().filter(|it| it.is_hang()));
    let (shared, shared_at) = at!(throttle().max_concurrent(2).build().unwrap());
    let keys = KeyedThrottle::builder(throttle().max_concurrent(1)).shared(shared);
    let (keys, keys_at) = at!(keys.build().unwrap());

    let (_held, site) = at!(keys.try_acquire(&1));
    let at_key = waiting(keys.acquire(&1));
    let [hang] = &hangs()[..] else { panic!("{}", report()) };
    assert!(hang.to_string().starts_with(&format!("KeyedThrottle created at {keys_at}")));
    assert_reports(site, "has held 1 permit for T");
    drop(at_key);

    let (_held, _at_shared) = (keys.try_acquire(&2), waiting(keys.acquire(&3)));
    let [hang] = &hangs()[..] else { panic!("{}", report()) };
    assert!(hang.to_string().starts_with(&format!("Throttle created at {shared_at}")));
    assert_eq!(hang.holders().count(), 2);
}

#[test]
#[cfg(feature = "tower")]
fn a_layer_whose_service_is_never_ready_hangs_at_the_line_that_built_its_throttle() {
    use tower::{Layer, ServiceExt};

    let (_turn, (api, created)) = (take_turn(), at!(throttle().build().unwrap()));
    let inner = tower::service_fn(|()| pending::<Result<(), tower::BoxError>>());
    let service =
        throttle::ThrottleLayer::new(api).layer(tower::limit::ConcurrencyLimit::new(inner, 0));
    assert_waits((waiting(service.oneshot(())), created), "1 permit", "Throttle", None);
}

#[test]
fn a_wrapper_that_tracks_its_caller_tells_holder_and_waiter_apart() {
    #[track_caller]
    fn checkout(pool: &Semaphore) -> impl Future<Output = SemaphorePermit<'_>> {
        let acquire = pool.acquire();
        async move { acquire.await.unwrap() }
    }

    let (_turn, pool) = (take_turn(), Semaphore::new(1));
    let (_held, site) = at!(now(checkout(&pool)));
    let waiter = at!(waiting(checkout(&pool)));
    assert_reports(site, "has held 1 permit for T");
    assert_waits(waiter, "1 permit", "Semaphore", None);
}
