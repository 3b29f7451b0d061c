//! Small races between real threads, for every primitive. They pass anywhere, and are meant for `scripts/miri`, which
//! varies the schedule and checks every access.

#![cfg(all(feature = "std", not(baton_loom)))]

use std::pin::{Pin, pin};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use baton_sync::time::ManualClock;
use baton_sync::{
    Barrier, Condvar, KeyedThrottle, Mutex, Rate, RwLock, Semaphore, Throttle, WaitGroup, channel,
};

struct Signal(mpsc::Sender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        _ = self.0.send(());
    }
}

/// Polls with a new waker, and returns the way to wait for that.
fn poll<F: Future>(future: Pin<&mut F>) -> (Poll<F::Output>, mpsc::Receiver<()>) {
    let (signal, woken) = mpsc::channel();
    (future.poll(&mut Context::from_waker(&Waker::from(Arc::new(Signal(signal))))), woken)
}

/// Waits for a future, changing its waker twice before each sleep. A lost wake-up fails the test.
fn wait<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    for attempt in 0.. {
        match poll(future.as_mut()) {
            (Poll::Ready(output), _) => return output,
            (Poll::Pending, woken) if attempt % 2 == 1 => {
                woken.recv_timeout(Duration::from_secs(600)).expect("it was never woken")
            }
            _ => thread::yield_now(),
        }
    }
    unreachable!("the attempts do not run out")
}

/// Polls a future once, lets others run, and drops it. Returns its output if it was ready at once.
fn cancel<F: Future>(future: F) -> Option<F::Output> {
    let mut future = Box::pin(future);
    let (polled, _woken) = poll(future.as_mut());
    thread::yield_now();
    if let Poll::Ready(output) = polled { Some(output) } else { None }
}

fn together<const N: usize>(parts: [&(dyn Fn() + Sync); N]) {
    thread::scope(|scope| parts.into_iter().for_each(|part| drop(scope.spawn(part))));
}

#[test]
fn a_semaphores_release_against_waits_and_a_cancel() {
    let semaphore = Semaphore::new(0);
    together([
        &|| drop(wait(semaphore.acquire_many(2))),
        &|| drop(cancel(semaphore.acquire_many(2))),
        &|| drop(wait(semaphore.acquire())),
        &|| semaphore.add_permits(2),
    ]);
    assert_eq!((semaphore.available_permits(), semaphore.waiters()), (2, 0));
}

#[test]
fn a_close_that_wakes_many_against_their_cancels() {
    let semaphore = Arc::new(Semaphore::new(0));
    let mut crowd: Vec<_> =
        (0..36).map(|_| Box::pin(Arc::clone(&semaphore).acquire_owned())).collect();
    assert!(crowd.iter_mut().all(|waiter| poll(waiter.as_mut()).0.is_pending()));
    thread::scope(|scope| {
        scope.spawn(|| semaphore.close());
        scope.spawn(|| crowd.into_iter().rev().for_each(drop));
        assert!(wait(semaphore.acquire()).is_err());
    });
    assert_eq!(semaphore.waiters(), 0);
}

#[test]
fn a_mutex_against_cancels_and_blocking() {
    let mutex = Mutex::new(0);
    together([&|| *wait(mutex.lock()) += 1, &|| *mutex.blocking_lock() += 1, &|| {
        (0..2).for_each(|_| drop(cancel(mutex.lock())))
    }]);
    assert_eq!(mutex.into_inner(), 2);
}

#[test]
fn an_rw_locks_readers_writers_upgrades_and_cancels() {
    let lock = RwLock::new((0, 0));
    together([
        &|| {
            let mut pair = wait(lock.write());
            *pair = (pair.0 + 1, pair.1 + 1);
            assert!(pair.downgrade().0 > 0);
        },
        &|| {
            let mut pair = wait(wait(lock.upgradable_read()).upgrade());
            *pair = (pair.0 + 1, pair.1 + 1);
        },
        &|| {
            drop(cancel(lock.write()));
            let pair = wait(lock.read());
            assert_eq!(pair.0, pair.1);
        },
    ]);
    assert_eq!(lock.into_inner(), (2, 2));
}

#[test]
fn a_condvars_notification_against_a_cancelled_wait() {
    let (ready, condvar) = (Mutex::new(false), Condvar::new());
    together([
        &|| assert!(*wait(condvar.wait_while(wait(ready.lock()), |ready| !*ready))),
        &|| drop(cancel(condvar.wait(wait(ready.lock())))),
        &|| {
            *wait(ready.lock()) = true;
            condvar.notify_all();
        },
    ]);
}

#[test]
fn a_barrier_after_a_cancelled_arrival() {
    let (barrier, leaders) = (Barrier::new(3), Mutex::new(0));
    let arrive = || {
        let is_leader = wait(barrier.wait()).is_leader();
        *wait(leaders.lock()) += usize::from(is_leader);
    };
    thread::scope(|scope| {
        scope.spawn(arrive);
        assert!(cancel(barrier.wait()).is_none());
        together([&arrive, &arrive]);
    });
    assert_eq!(leaders.into_inner(), 1);
}

#[test]
fn a_wait_groups_last_drop_against_waits() {
    let (group, done) = (WaitGroup::new(), Mutex::new(0));
    thread::scope(|scope| {
        let (worker, canceller) = (group.clone(), group.clone());
        scope.spawn(|| drop((*wait(done.lock()) += 1, worker)));
        scope.spawn(|| cancel(canceller.wait()));
        wait(group.wait());
        assert_eq!(*wait(done.lock()), 1);
    });
}

#[test]
fn a_channels_sends_reservations_receives_and_cancels() {
    let (sender, receiver) = channel::bounded(2);
    let other = sender.clone();
    thread::scope(|scope| {
        scope.spawn(move || (1..=3).for_each(|n| wait(sender.send(Box::new(n))).unwrap()));
        scope.spawn(move || {
            drop(cancel(other.reserve_many(2)));
            wait(other.reserve_many(2)).unwrap().for_each(|slot| slot.send(Box::new(10)));
        });
        let early = scope.spawn(|| cancel(receiver.recv()).and_then(Result::ok));
        let rest: i32 = std::iter::from_fn(|| wait(receiver.recv()).ok()).map(|n| *n).sum();
        assert_eq!(rest + early.join().unwrap().map_or(0, |n| *n), 26);
    });
}

#[test]
fn a_channels_two_ends_against_its_growth_and_being_measured() {
    let (sender, receiver) = channel::bounded(11);
    let send = |from| (from..from + 12).for_each(|n| wait(sender.send(Box::new(n))).unwrap());
    together([&|| send(0), &|| send(12), &|| assert!(sender.len() <= 11), &|| {
        let mut received = Vec::new();
        while received.len() < 16 {
            received.push(wait(receiver.recv()).unwrap());
            wait(receiver.recv_many(&mut received, 3));
        }
        let (first, second): (Vec<_>, Vec<_>) = received.into_iter().partition(|n| **n < 12);
        assert!(first.is_sorted() && second.is_sorted());
    }]);
}

#[test]
fn a_sinks_flush_while_it_waits_against_receives() {
    use futures::SinkExt;

    let (sender, receiver) = channel::bounded(1);
    let send = || {
        let mut sink = sender.clone().into_sink();
        for n in 0..6 {
            let ready =
                |cx: &mut Context<'_>| (sink.poll_ready_unpin(cx), sink.poll_flush_unpin(cx)).0;
            wait(std::future::poll_fn(ready)).unwrap();
            wait(sink.send(Box::new(n))).unwrap();
        }
    };
    together([&send, &send, &|| {
        assert_eq!((0..12).map(|_| *wait(receiver.recv()).unwrap()).sum::<i32>(), 30)
    }]);
    assert_eq!(sender.free_slots(), 1);
}

#[test]
fn a_throttles_releases_timer_cancels_and_keys() {
    let clock = ManualClock::new();
    let limits = || Throttle::builder().max_concurrent(1).clock(clock.clone());
    let shared = limits().rate(Rate::per_second(9)).build().unwrap();
    let keys = KeyedThrottle::builder(limits()).shared(shared.clone()).build().unwrap();
    shared.pause_for(Duration::from_secs(1));
    together([
        &|| drop(wait(shared.acquire()).unwrap()),
        &|| drop(wait(keys.acquire(&0)).unwrap()),
        &|| drop(cancel(keys.acquire(&0))),
        &|| clock.advance(Duration::from_secs(1)),
    ]);
    wait(shared.idle());
    assert_eq!((shared.stats().in_flight, clock.sleepers()), (0, 0));
}

#[test]
fn notifications_against_waits_and_cancels() {
    let notify = baton_sync::Notify::new();
    for notify_one in [baton_sync::Notify::notify_one, baton_sync::Notify::notify_last] {
        let pass_on = || _ = cancel(notify.notified()).map(|()| notify_one(&notify));
        together([&|| notify_one(&notify), &pass_on, &|| wait(notify.notified())]);
    }
    let [one, other] = [(); 2].map(|()| notify.notified());
    thread::scope(|scope| {
        scope.spawn(|| wait(one));
        scope.spawn(|| cancel(other));
        notify.notify_waiters();
    });
}

#[test]
fn initializers_against_a_cancel_a_set_and_readers() {
    let (cell, set) = (baton_sync::OnceCell::new(), baton_sync::SetOnce::new());
    let init = |n: u8| set.set(wait(cell.get_or_init(|| async { Box::new(n) })).clone());
    together([
        &|| drop(init(1)),
        &|| drop(init(2)),
        &|| drop((cancel(cell.get_or_init(std::future::pending)), cell.set(Box::new(3)))),
        &|| assert_eq!(Some(wait(set.wait())), cell.get()),
    ]);
}

#[test]
fn each_way_to_end_a_oneshot_against_each_other() {
    for (sending, receiving) in (0..3).flat_map(|way| [(way, 0), (way, 1), (way, 2)]) {
        let ((mut sender, mut receiver), value) = (baton_sync::oneshot::channel(), Arc::new(()));
        thread::scope(|scope| {
            scope.spawn(|| match sending {
                0 => drop(sender.send(Arc::clone(&value))),
                1 => drop((cancel(sender.closed()), sender.send(Arc::clone(&value)))),
                _ => drop(sender),
            });
            match receiving {
                0 => assert_eq!(wait(receiver).is_ok(), sending < 2),
                1 => drop((receiver.close(), receiver.try_recv())),
                _ => drop(cancel(receiver)),
            }
        });
        assert_eq!(Arc::strong_count(&value), 1);
    }
}

#[test]
fn an_mpscs_receiver_against_sends_and_the_buffers_growing_and_shrinking() {
    let (sender, mut receiver) = baton_sync::mpsc::channel(70);
    thread::scope(|scope| {
        for sender in [sender.clone(), sender] {
            // They are large, so that a short backlog is worth giving back.
            let send = move |n| wait(sender.send([n; 600])).is_ok() && sender.capacity() <= 70;
            scope.spawn(move || assert!((0..40u8).all(send)));
        }
        let receive = || (assert!(receiver.len() <= 70), wait(receiver.recv())).1;
        assert_eq!(std::iter::from_fn(receive).map(|n| u32::from(n[599])).sum::<u32>(), 2 * 780);
    });
}

#[test]
fn watch_and_broadcast_sends_against_readers_that_come_and_go() {
    use baton_sync::broadcast::{self, error::RecvError};

    let ((watched, mut seen), (everyone, mut listener)) =
        (baton_sync::watch::channel(Box::new(0)), broadcast::channel(2));
    let (mut brief, mut briefly_seen) = (listener.resubscribe(), seen.clone());
    thread::scope(|scope| {
        // A `Cell` is not `Sync`.
        scope.spawn(move || (1..=8).for_each(|n| _ = everyone.send(std::cell::Cell::new(n))));
        scope.spawn(move || (1..=8).for_each(|n| _ = watched.send(Box::new(n))));
        scope.spawn(move || (cancel(brief.recv()), cancel(briefly_seen.changed())));
        scope.spawn(move || assert!(wait(seen.wait_for(|n| **n == 8)).is_ok()));
        let mut passed = 0;
        while passed < 8 {
            passed += match wait(listener.recv()) {
                Err(RecvError::Lagged(missed)) => missed,
                value => (assert_eq!(value.unwrap().get(), passed + 1), 1).1,
            };
        }
        assert_eq!(wait(listener.recv()), Err(RecvError::Closed));
    });
}

#[test]
fn resizes_and_a_drain_against_clamped_waits_releases_and_a_cancel() {
    let semaphore = Semaphore::new(3);
    together([
        &|| drop(wait(semaphore.acquire_clamped(3))),
        &|| drop(cancel(semaphore.acquire_clamped(9))),
        &|| [0, 1].into_iter().for_each(|capacity| semaphore.set_capacity(capacity)),
        &|| (semaphore.set_capacity(1), drop(wait(semaphore.acquire())), semaphore.close()).2,
        &|| (wait(semaphore.drained()), assert_eq!(semaphore.held_permits(), 0)).1,
    ]);
    assert_eq!((semaphore.capacity(), semaphore.available_permits()), (1, 1));
}

#[test]
fn keys_and_flights_that_come_and_go_against_newcomers() {
    let (locks, flights, inside) =
        (baton_sync::KeyedMutex::new(), baton_sync::SingleFlight::new(), Mutex::new(()));
    let visit = || {
        for _ in 0..3 {
            drop((wait(locks.lock(&0)), inside.try_lock().map(drop).unwrap()));
            assert_eq!(*wait(flights.run(&0, || async { Box::new(1) })), 1);
        }
    };
    together([&visit, &visit, &|| {
        drop((cancel(locks.lock(&0)), cancel(flights.run(&0, std::future::pending))))
    }]);
    assert_eq!((locks.live_keys(), flights.live_keys()), (0, 0));
}

#[test]
#[cfg(feature = "diagnostics")]
fn a_scan_against_waits_grants_cancels_and_a_resize() {
    use baton_sync::diagnostics::{contention, stalls};

    let (semaphore, line) = (Semaphore::new(1), line!());
    let ours = || {
        let all = stalls(Duration::ZERO).into_iter();
        Vec::from_iter(
            all.filter(|it| (it.location().file(), it.location().line()) == (file!(), line)),
        )
    };
    let work = || (0..10).for_each(|_| drop((wait(semaphore.acquire()), thread::yield_now())));
    together([
        &work,
        &work,
        &|| {
            (0..10).for_each(|n| {
                drop((cancel(semaphore.acquire()), semaphore.set_capacity(2 - n % 2)))
            })
        },
        &|| (0..3).for_each(|_| drop((ours(), contention()))),
    ]);
    // No record is left over, and the capacity is known.
    let (_held, mut waiter) = (semaphore.try_acquire().unwrap(), pin!(semaphore.acquire_many(2)));
    assert!(poll(waiter.as_mut()).0.is_pending());
    let [stall] = &ours()[..] else { panic!("not one stall") };
    assert_eq!(stall.holders().chain(stall.waiters()).map(|it| it.count()).sum::<usize>(), 2);
    assert!(stall.to_string().contains("its total of 1"));
}
