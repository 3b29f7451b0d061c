//! What a program that comes from tokio relies on.

use std::panic::RefUnwindSafe;
use std::time::{Duration, Instant};

use baton_sync::channel::{self, SendError, TrySendError};
use baton_sync::time::{Clock, ManualClock, TokioClock, timeout};
use baton_sync::*;
use futures::future::{Either, join_all, select};

use crate::support::{Executor, now, watchdog};

static_assertions::assert_impl_all!(RwLockWriteGuard<'static, u8>: RefUnwindSafe);
static_assertions::assert_not_impl_any!(RwLockWriteGuard<'static, std::cell::Cell<u8>>: RefUnwindSafe);

fn on_one_thread(test: impl Future<Output = ()> + Send + 'static) {
    watchdog(|| Executor::TokioCurrentThread.block_on(async { tokio::spawn(test).await.unwrap() }));
}

#[test]
fn the_const_constructors_have_tokios_names() {
    static SEMAPHORE: Semaphore = Semaphore::const_new(2);
    static MUTEX: Mutex<u8> = Mutex::const_new(3);
    static LOCKS: [RwLock<u8>; 2] = [RwLock::const_new(4), RwLock::const_with_max_readers(5, 1)];
    assert_eq!((SEMAPHORE.available_permits(), *now(MUTEX.lock())), (2, 3));
    let readers = LOCKS
        .each_ref()
        .map(|lock| (*now(lock.read()), [lock.try_read(), lock.try_read()][1].is_ok()));
    assert_eq!(readers, [(4, true), (5, false)]);
}

#[test]
fn senders_are_counted_strong_and_weak() {
    let (sender, receiver) = channel::bounded::<()>(1);
    let weak = [sender.downgrade(), sender.downgrade().clone()];
    let upgraded = [(); 2].map(|()| weak[0].upgrade());
    assert_eq!((sender.strong_count(), sender.weak_count()), (3, 2));
    drop((sender, upgraded));
    assert_eq!((weak[1].strong_count(), weak[1].weak_count()), (0, 2));
    drop(weak);
    assert_eq!((receiver.sender_strong_count(), receiver.sender_weak_count()), (0, 0));
}

#[test]
fn a_batch_can_be_received_blocking_and_a_send_error_is_a_try_send_error() {
    let ((sender, receiver), mut batch) = (channel::bounded(3), Vec::new());
    (0..3).for_each(|n| sender.try_send(n).unwrap());
    drop(sender);
    assert_eq!([(); 3].map(|()| receiver.blocking_recv_many(&mut batch, 2)), [2, 1, 0]);
    assert_eq!((batch, TrySendError::from(SendError(7))), (vec![0, 1, 2], TrySendError::Closed(7)));
}

#[test]
fn a_timeout_fires_around_a_loop_that_spends_the_whole_budget() {
    on_one_thread(async {
        let spin = async {
            loop {
                tokio::task::coop::consume_budget().await;
            }
        };
        assert!(timeout(TokioClock, Duration::from_millis(20), spin).await.is_err());
    });
}

async fn spin() {
    loop {
        tokio::task::coop::consume_budget().await;
    }
}

#[test]
fn results_that_were_ready_in_time_survive_a_budget_that_others_have_spent() {
    on_one_thread(async {
        let (clock, limit) = (ManualClock::new(), Duration::from_secs(1));
        let (mut senders, receivers): (Vec<_>, Vec<_>) =
            (0..2_000).map(|_| tokio::sync::oneshot::channel()).unzip();
        let waits = receivers.into_iter().map(|receiver| timeout(clock.clone(), limit, receiver));
        let mut all = join_all(waits);
        assert!(futures::poll!(&mut all).is_pending());
        senders.drain(..1_000).for_each(|sender| sender.send(()).unwrap());
        clock.advance(limit);
        let in_time = Vec::from_iter(all.await.iter().map(Result::is_ok));
        assert_eq!(in_time, [[true; 1_000], [false; 1_000]].concat());
    });
}

#[test]
fn a_timeout_fires_beside_a_loop_that_spends_the_whole_budget() {
    on_one_thread(async {
        for limit in [Duration::ZERO, Duration::from_millis(1)] {
            assert!(timeout(TokioClock, limit, spin()).await.is_err());
            let first =
                select(Box::pin(spin()), Box::pin(timeout(TokioClock, limit, spin()))).await;
            assert!(matches!(first, Either::Right((Err(_), _))));
        }
    });
}

#[tokio::test]
async fn a_deadline_at_the_end_of_time_is_never_reached() {
    let (mut last, mut step) = (Instant::now(), Duration::MAX);
    while !step.is_zero() {
        (last, step) = last.checked_add(step).map_or((last, step / 2), |later| (later, step));
    }
    for deadline in [last, last - Duration::from_micros(500), last - Duration::from_secs(2)] {
        assert!(futures::poll!(TokioClock.sleep_until(deadline)).is_pending());
    }
}

#[tokio::test(start_paused = true)]
async fn a_send_with_a_timeout_can_be_made_to_follow_paused_time() {
    let (sender, _receiver) = channel::bounded(1);
    sender.try_send(()).unwrap();
    assert!(timeout(TokioClock, Duration::from_secs(86_400), sender.reserve()).await.is_err());
}

#[cfg(feature = "tokio-coop")]
mod budget {
    use futures::{SinkExt, StreamExt};

    use super::*;
    use crate::support::Manual;

    /// Fails unless another task gets to run while `step` is repeated, though that never has to wait.
    async fn assert_yields(name: &str, mut step: impl AsyncFnMut()) {
        let other = tokio::spawn(async {});
        for _ in 0..500 {
            step().await;
        }
        assert!(other.is_finished(), "{name} never yields");
    }

    #[tokio::test]
    async fn every_wait_spends_it() {
        let (semaphore, mutex, lock, barrier) =
            (Semaphore::new(1), Mutex::new(()), RwLock::new(()), Barrier::new(1));
        let (throttle, (sender, receiver)) =
            (Throttle::builder().build().unwrap(), channel::bounded(9_999));
        let (mut sink, mut stream) = (sender.clone().into_sink(), receiver.clone().into_stream());
        assert_yields("acquire", async || drop(semaphore.acquire().await)).await;
        assert_yields("lock", async || drop(mutex.lock().await)).await;
        assert_yields("read", async || drop(lock.read().await)).await;
        assert_yields("write", async || drop(lock.write().await)).await;
        assert_yields("a barrier", async || _ = barrier.wait().await).await;
        assert_yields("a wait group", async || WaitGroup::new().wait().await).await;
        assert_yields("a throttle", async || drop(throttle.acquire().await)).await;
        assert_yields("idle", async || throttle.idle().await).await;
        assert_yields("send", async || sender.send(()).await.unwrap()).await;
        assert_yields("a sink", async || sink.send(()).await.unwrap()).await;
        assert_yields("reserve", async || drop(sender.reserve_many(2).await)).await;
        assert_yields("recv", async || receiver.recv().await.unwrap()).await;
        assert_yields("a stream", async || stream.next().await.unwrap()).await;
        sender.close();
        assert_yields("closed", async || sender.closed().await).await;
    }

    #[test]
    fn the_crates_timed_waits_take_their_grants_at_the_deadline_with_no_budget() {
        on_one_thread(async {
            let (semaphore, (sender, receiver)) = (Semaphore::new(1), channel::bounded(2));
            let limit = Duration::from_millis(1);
            sender.try_send(1).unwrap();
            while tokio::task::coop::has_budget_remaining() {
                tokio::task::coop::consume_budget().await;
            }
            // The task never yields to tokio, so only the deadline can end these.
            let mut waits = Manual::new(futures::future::join3(
                semaphore.acquire_timeout(limit),
                sender.send_timeout(2, limit),
                receiver.recv_timeout(limit),
            ));
            let (permit, sent, received) = loop {
                match waits.poll() {
                    std::task::Poll::Ready(results) => break results,
                    std::task::Poll::Pending => std::thread::yield_now(),
                }
            };
            assert!(permit.is_ok() && sent.is_ok() && received == Ok(1));
        });
    }

    #[test]
    fn blocking_and_a_timeout_of_zero_are_not_caught_by_it() {
        on_one_thread(async {
            let (mutex, semaphore) = (Mutex::new(0), std::sync::Arc::new(Semaphore::new(0)));
            while tokio::task::coop::has_budget_remaining() {
                tokio::task::coop::consume_budget().await;
            }
            (0..500).for_each(|_| *mutex.blocking_lock() += 1);
            let releaser = std::sync::Arc::clone(&semaphore);
            std::thread::spawn(move || {
                while releaser.waiters() == 0 {
                    std::thread::yield_now();
                }
                releaser.add_permits(1);
            });
            drop(semaphore.blocking_acquire().unwrap());
            assert!(now(semaphore.acquire_timeout(Duration::ZERO)).is_ok());
        });
    }
}
