//! The known faults of `Notify`, the cells, `oneshot`, `mpsc`, `watch` and `broadcast`. `twins` has their ordinary behaviour.

use std::cell::Cell;
use std::future::{pending, poll_fn};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::Waker;

use baton_sync::broadcast::error::TryRecvError::{Closed, Lagged};
use baton_sync::{Notify, OnceCell, SetOnce, broadcast, mpsc, oneshot, watch};
use futures::future::FusedFuture;

use crate::support::{
    Manual, WakeLog, assert_panics, now, waiting, waker_dropping, waker_running, watchdog,
};

/// A value whose destructor runs any code.
#[derive(Clone)]
struct OnDrop(Arc<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        (self.0)();
    }
}

#[test]
fn a_returned_notification_goes_to_the_same_end_of_the_line() {
    let notify = Notify::new();
    let [mut first, mut second, third, fourth] = [(); 4].map(|()| waiting(notify.notified()));
    notify.notify_last();
    drop((fourth, third));
    first.assert_asleep();
    second.woken();
    notify.notify_one();
    drop(first);
    now(notify.notified());
}

#[test]
fn a_stored_notification_outlasts_a_drop_and_those_whom_everyone_was_told() {
    let notify = Notify::new();
    let (mut released, dropped, unpolled) =
        (waiting(notify.notified()), waiting(notify.notified()), notify.notified());
    notify.notify_waiters();
    notify.notify_one();
    drop(dropped);
    released.woken();
    now(unpolled);
    now(notify.notified());
    waiting(notify.notified());
}

#[test]
fn enabling_keeps_a_waker_and_leaves_the_future_to_be_polled() {
    let notify = Notify::new();
    let mut notified = waiting(notify.notified());
    assert!(!notified.future.as_mut().enable());
    notify.notify_one();
    assert!(notified.future.as_mut().enable() && !notified.future.is_terminated());
    notified.woken();
    assert!(notified.future.is_terminated());
    notified.ready();
}

#[test]
fn telling_everyone_reaches_a_long_line_at_once_and_no_latecomer() {
    let (notify, line) = (Arc::new(Notify::new()), Arc::new(Mutex::new(Vec::new())));
    let wait = move |notify: &Arc<Notify>| waiting(Arc::clone(notify).notified_owned());
    let (inner, others) = (Arc::clone(&notify), Arc::clone(&line));
    let _first = wait(&notify).with_waker(waker_running(move || {
        let mut others = others.lock().unwrap();
        others.drain(..).for_each(|mut other: Manual<_>| other.ready());
        others.push(wait(&inner));
    }));
    line.lock().unwrap().extend((0..100).map(|_| wait(&notify)));
    notify.notify_waiters();
    line.lock().unwrap().pop().unwrap().assert_asleep();
}

#[test]
fn an_initializer_that_panics_or_is_cancelled_leaves_the_cell_to_the_next() {
    let cell = OnceCell::new();
    let cancelled = waiting(cell.get_or_init(pending));
    let mut panics = waiting(cell.get_or_init(|| async { panic!("no value") }));
    let [mut next, mut last] = [1, 2].map(|n| waiting(cell.get_or_init(move || async move { n })));
    drop(cancelled);
    next.assert_asleep();
    assert_panics("no value", || panics.woken());
    last.assert_asleep();
    assert_eq!((next.woken(), last.woken()), (&1, &1));
}

#[test]
fn a_cancelled_initializer_is_gone_before_the_next_is_woken() {
    let (cell, log) = (OnceCell::<()>::new(), WakeLog::default());
    let gone = log.waker(0);
    let resource = OnDrop(Arc::new(move || gone.wake_by_ref()));
    let first = waiting(cell.get_or_init(|| async { (pending::<()>().await, drop(resource)).0 }));
    let _next = waiting(cell.get_or_init(pending)).with_waker(log.waker(1));
    drop(first);
    assert_eq!(log.take(), [0, 1]);
}

#[test]
fn a_reply_handle_does_not_outlive_the_receiver_even_through_a_permit() {
    let (sender, receiver) = mpsc::channel(2);
    let [(queued, first), (late, second)] = [(); 2].map(|()| oneshot::channel::<()>());
    let (mut first, mut second) = (waiting(first), waiting(second));
    sender.try_send(queued).unwrap();
    let permit = sender.try_reserve().unwrap();
    drop(receiver);
    assert!(first.woken().is_err());
    permit.send(late);
    assert!(second.woken().is_err());
    assert_eq!(sender.capacity(), 2);
}

#[test]
fn the_receiver_of_a_closed_channel_is_woken_by_the_last_slot_to_come_back() {
    for ending in 0..3 {
        let (sender, mut receiver) = mpsc::channel::<()>(2);
        let [held, freed] = [(); 2].map(|()| sender.try_reserve().unwrap());
        let mut granted = waiting(sender.reserve());
        drop(freed);
        receiver.close();
        let mut end = waiting(receiver.recv());
        match ending {
            0 => drop((held, end.assert_asleep(), granted)),
            1 => drop((granted, end.assert_asleep(), held)),
            _ => assert!((drop(held), granted.woken()).1.is_err()),
        }
        assert_eq!(end.woken(), None);
    }
}

#[test]
fn a_backlog_keeps_its_order_and_its_reservations_as_the_buffer_shrinks() {
    let (sender, mut receiver) = mpsc::channel(300);
    let permits = sender.try_reserve_many(100).unwrap();
    (0..200).for_each(|n| sender.try_send([n; 256]).unwrap());
    (0..199).for_each(|n| assert_eq!(receiver.try_recv(), Ok([n; 256])));
    permits.zip(200..).for_each(|(permit, n)| permit.send([n; 256]));
    assert_eq!((receiver.len(), sender.capacity()), (101, 199));
    (199..300).for_each(|n| assert_eq!(now(receiver.recv()), Some([n; 256])));
}

#[test]
fn a_watched_values_destructor_may_use_the_channel_and_a_closure_may_panic() {
    watchdog(|| {
        let (sender, mut receiver) = watch::channel(None);
        let (inner, drops) = (sender.clone(), Arc::new(AtomicUsize::new(0)));
        let counted = Arc::clone(&drops);
        let use_channel = move || inner.send_modify(|_| _ = counted.fetch_add(1, SeqCst));
        assert!(sender.send(Some(OnDrop(Arc::new(use_channel)))).and(sender.send(None)).is_ok());
        assert_eq!(drops.load(SeqCst), 1);
        assert_panics("in a predicate", || {
            drop(now(receiver.wait_for(|_| panic!("in a predicate"))))
        });
        let mut changed = waiting(receiver.changed());
        assert_panics("in a change", || sender.send_modify(|_| panic!("in a change")));
        changed.assert_asleep();
        sender.send_replace(None);
        changed.woken().unwrap();
    });
}

#[test]
fn a_broadcast_values_destructor_may_use_the_channel_whoever_drops_it() {
    watchdog(|| {
        for dropper in ["a send", "the last reader", "a receiver's drop"] {
            let (sender, mut receiver) = broadcast::channel(1);
            let (inner, drops) = (sender.clone(), Arc::new(AtomicUsize::new(0)));
            let counted = Arc::clone(&drops);
            let use_channel =
                move || _ = (inner.send(None), inner.len(), counted.fetch_add(1, SeqCst));
            assert!(sender.send(Some(OnDrop(Arc::new(use_channel)))).is_ok());
            match dropper {
                "a send" => assert!(sender.send(None).is_ok()),
                "the last reader" => {
                    let _clone = receiver.try_recv();
                    assert_eq!(drops.swap(0, SeqCst), 1);
                }
                _ => drop(receiver),
            }
            assert_eq!(drops.load(SeqCst), 1, "{dropper}");
        }
    });
}

#[test]
fn a_panic_in_a_broadcast_values_clone_or_drop_leaves_the_channel_working() {
    #[derive(Debug, PartialEq)]
    struct Fragile(&'static str);

    impl Clone for Fragile {
        fn clone(&self) -> Self {
            assert_ne!(self.0, "clone");
            Self(self.0)
        }
    }

    impl Drop for Fragile {
        fn drop(&mut self) {
            assert_ne!(self.0, "drop");
        }
    }

    let sender = broadcast::Sender::new(4);
    let mut receivers = [(); 2].map(|()| sender.subscribe());
    ["clone", "whole", "drop", "unread"]
        .into_iter()
        .for_each(|text| _ = sender.send(Fragile(text)));
    for receiver in &mut receivers {
        assert_panics("clone", || receiver.try_recv());
        assert_eq!(receiver.try_recv(), Ok(Fragile("whole")));
    }
    let mut closed = waiting(sender.closed());
    assert_panics("drop", || drop(receivers));
    closed.woken();
    assert!(sender.is_empty());
}

#[test]
fn closing_a_broadcast_takes_no_slot_and_the_lag_is_exact() {
    let (sender, mut receiver) = broadcast::channel(3);
    (0..1_000).for_each(|n| _ = sender.send(Cell::new(n)));
    drop(sender);
    let results = [(); 6].map(|()| receiver.try_recv().map(Cell::into_inner));
    assert_eq!(results, [Err(Lagged(996)), Ok(996), Ok(997), Ok(998), Ok(999), Err(Closed)]);
}

#[test]
fn a_broadcast_too_large_to_address_panics_with_its_cause() {
    assert_panics("overflows the address space", || broadcast::channel::<u8>(usize::MAX / 2));
}

type Wait = Manual<std::pin::Pin<Box<dyn Future<Output = ()> + Send>>>;
type Action = Arc<dyn Fn() + Send + Sync>;

fn wait<F: Future + Send + 'static>(future: F) -> Wait {
    waiting(Box::pin(async { _ = future.await }))
}

/// For each primitive: its waiters in order, what ends their waits, and a call that takes all of its locks.
fn each_primitive() -> Vec<(Vec<Wait>, Action, Action)> {
    fn case<S: Send + Sync + 'static>(
        shared: S,
        waits: impl FnOnce(&Arc<S>) -> Vec<Wait>,
        end: fn(&S),
        enter: fn(&S),
    ) -> (Vec<Wait>, Action, Action) {
        let shared = Arc::new(shared);
        let (waits, other) = (waits(&shared), Arc::clone(&shared));
        (waits, Arc::new(move || end(&shared)), Arc::new(move || enter(&other)))
    }
    macro_rules! several {
        (|$shared:ident| $body:expr) => {
            |shared| {
                Vec::from_iter(
                    vec![Arc::clone(shared); 3]
                        .into_iter()
                        .map(|$shared| wait(async move { $body })),
                )
            }
        };
    }
    let ((reply, answer), (sender, mut receiver)) = (oneshot::channel(), mpsc::channel(2));
    vec![
        case(Notify::new(), several!(|it| it.notified().await), Notify::notify_waiters, |it| {
            waiting(it.notified());
        }),
        case(
            SetOnce::new(),
            several!(|it| *it.wait().await),
            |it| it.set(()).unwrap(),
            |it| {
                it.get().map_or_else(|| drop(waiting(it.wait())), |()| _ = it.set(()));
            },
        ),
        case(
            watch::Sender::new(()),
            several!(|it| it.subscribe().changed().await),
            |it| it.send_replace(()),
            |it| drop((it.send_if_modified(|()| false), waiting(it.subscribe().changed()))),
        ),
        case(
            broadcast::Sender::new(1),
            several!(|it| it.subscribe().recv().await),
            |it| _ = it.send(()),
            |it| drop(waiting(it.subscribe().recv())),
        ),
        case(
            sender,
            |_| vec![wait(poll_fn(move |cx| receiver.poll_recv(cx)))],
            |it| it.try_send(()).unwrap(),
            |it| drop((it.try_reserve().unwrap(), it.strong_count())),
        ),
        case(
            Mutex::new(Some(reply)),
            |_| vec![wait(answer)],
            |it| _ = { it.lock().unwrap().take() }.map(|reply| reply.send(())),
            |_| {},
        ),
    ]
}

fn with_wakers(waits: Vec<Wait>, waker: impl Fn(usize) -> Waker) -> Vec<Wait> {
    waits.into_iter().enumerate().map(|(index, wait)| wait.with_waker(waker(index))).collect()
}

#[test]
fn each_waiter_is_woken_once_and_in_order_by_its_newest_waker_even_if_that_panics() {
    for (waits, end, _) in each_primitive() {
        let log = WakeLog::default();
        let mut waits = with_wakers(waits, |index| {
            let logs = log.waker(index);
            waker_running(move || {
                logs.wake_by_ref();
                panic!("in a waker")
            })
        });
        assert_panics("in a waker", || end());
        assert_eq!(log.take(), Vec::from_iter(0..waits.len()));
        assert!(waits.iter_mut().all(|wait| wait.wakes() == 0 && wait.poll().is_ready()));
    }
}

#[test]
fn a_waker_may_use_the_primitive_when_it_is_woken_replaced_or_left_behind() {
    watchdog(|| {
        for (waits, end, enter) in each_primitive() {
            let waits = with_wakers(waits, |_| {
                let enter = Arc::clone(&enter);
                waker_dropping(move || enter())
            });
            let mut waits = with_wakers(waits, |_| {
                let enter = Arc::clone(&enter);
                waker_running(move || enter())
            });
            end();
            waits.iter_mut().for_each(Manual::ready);
        }
        let (sender, mut receiver) = mpsc::channel::<()>(1);
        let (other, log) = (sender.clone(), WakeLog::default());
        let logs = log.waker(0);
        let waker = waker_dropping(move || (other.strong_count(), logs.wake_by_ref()).1);
        drop(waiting(receiver.recv()).with_waker(waker));
        drop(receiver);
        assert_eq!(log.take(), [0]);
    });
}

#[test]
fn the_methods_that_tokio_1_55_added_are_here_too() {
    let lock = std::sync::Arc::new(baton_sync::RwLock::new(1));
    *lock.clone().blocking_write_owned() += 1;
    let read = lock.clone().blocking_read_owned();
    assert!(*read == 2 && lock.try_read().is_ok() && lock.try_write().is_err());

    let mut cell = SetOnce::new();
    assert_eq!(cell.get_mut(), None);
    cell.set(1).unwrap();
    *cell.get_mut().unwrap() += 1;
    assert_eq!(cell.get(), Some(&2));
}
