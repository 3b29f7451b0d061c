//! The loads for signals, `Notify`, `oneshot`, `watch`, `broadcast` and `OnceCell`. Tokio's have our names, so each is a macro
//! that takes the crate.

use std::hint::black_box;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Context;
use std::time::Instant;

use futures::FutureExt;

use crate::loads::{Workers, counted_waker, per_operation};
use crate::row::{Load, OURS};

pub type Contenders = Vec<(&'static str, Load)>;

/// Ours and tokio's, from one body in which `sync` is the crate.
macro_rules! both {
    ($load:expr) => {
        vec![
            (OURS, {
                use baton_sync as sync;
                $load
            }),
            ("tokio", {
                use tokio::sync;
                $load
            }),
        ]
    };
}

/// One thread makes `$state`, and then runs `$operation` again and again. That gives 1 if it went right.
macro_rules! alone {
    ($state:pat = $make:expr => $operation:expr) => {
        Box::new(|operations| {
            let (time, done) = Workers::Threads.run(vec![async move {
                let (mut done, $state) = (0, black_box($make));
                for _ in 0..operations {
                    done += $operation;
                }
                done
            }]);
            assert_eq!(done, operations, "operations went wrong");
            per_operation(time, done)
        }) as Load
    };
}

fn with<const N: usize>(
    mut contenders: Contenders,
    peers: [(&'static str, Load); N],
) -> Contenders {
    contenders.extend(peers);
    contenders
}

pub fn semaphore_signal() -> Contenders {
    both!(alone!(semaphore = sync::Semaphore::new(0) => {
        black_box(&semaphore).add_permits(1);
        (semaphore.acquire().await.unwrap().forget(), 1).1
    }))
}

pub fn notify_alone() -> Contenders {
    let maitake = alone!(queue = maitake_sync::WaitQueue::new() => {
        black_box(&queue).wake();
        u64::from(queue.wait().await.is_ok())
    });
    let ours = both!(alone!(notify = sync::Notify::new() => {
        black_box(&notify).notify_one();
        (notify.notified().await, 1).1
    }));
    with(ours, [("maitake", maitake)])
}

pub fn notify_nobody() -> Contenders {
    let maitake =
        alone!(queue = maitake_sync::WaitQueue::new() => (black_box(&queue).wake_all(), 1).1);
    let ours =
        both!(alone!(notify = sync::Notify::new() => (black_box(&notify).notify_waiters(), 1).1));
    with(ours, [("maitake", maitake)])
}

/// An operation is to queue one of `count` waiters, wake it with the others and poll it again.
pub fn notify_everyone(count: u64) -> Contenders {
    fn time<F: Future>(
        operations: u64,
        count: u64,
        wait: impl Fn() -> F,
        wake_all: impl Fn(),
    ) -> f64 {
        let waker = counted_waker();
        let cx = &mut Context::from_waker(&waker);
        let mut waiters: Vec<Pin<Box<Option<F>>>> = (0..count).map(|_| Box::pin(None)).collect();
        let mut poll =
            |waiter: &mut Pin<Box<Option<F>>>| waiter.as_mut().as_pin_mut().unwrap().poll(cx);
        let (start, rounds) = (Instant::now(), operations.div_ceil(count));
        for _ in 0..rounds {
            for waiter in &mut waiters {
                waiter.set(Some(wait()));
                assert!(poll(waiter).is_pending());
            }
            wake_all();
            assert!(waiters.iter_mut().all(|waiter| poll(waiter).is_ready()));
        }
        per_operation(start.elapsed(), rounds * count)
    }
    let maitake: Load = Box::new(move |operations| {
        let queue = maitake_sync::WaitQueue::new();
        time(operations, count, || queue.wait(), || queue.wake_all())
    });
    let ours = both!(Box::new(move |operations| {
        let notify = sync::Notify::new();
        time(operations, count, || notify.notified(), || notify.notify_waiters())
    }) as Load);
    with(ours, [("maitake", maitake)])
}

/// An operation is to make a channel, send one message, receive it and drop both ends.
macro_rules! short_lived {
    ($make:expr, |$sender:ident| $send:expr, |$receiver:ident| $receive:expr) => {
        alone!(() = () => {
            #[allow(unused_mut, reason = "some receivers need it")]
            let ($sender, mut $receiver) = black_box($make);
            assert!($send.is_ok());
            let message: u64 = $receive.await.unwrap();
            message
        })
    };
}

pub fn oneshot() -> Contenders {
    let peers = [
        ("oneshot", short_lived!(oneshot::channel(), |tx| tx.send(1), |rx| rx)),
        ("asyncband", short_lived!(asyncband::oneshot::channel(), |tx| tx.send(1), |rx| rx)),
    ];
    with(both!(short_lived!(sync::oneshot::channel(), |tx| tx.send(1), |rx| rx)), peers)
}

pub fn short_lived_mpsc() -> Contenders {
    const CAPACITY: usize = 32;
    let kanal = short_lived!(kanal::bounded_async(CAPACITY), |tx| tx.send(1).await, |rx| rx.recv());
    let ours =
        both!(short_lived!(sync::mpsc::channel(CAPACITY), |tx| tx.send(1).await, |rx| rx.recv()));
    with(ours, [("kanal", kanal)])
}

/// An operation is one request to the one serving task, and its reply.
pub fn actor(on: Workers, clients: u64, capacity: usize) -> Contenders {
    macro_rules! actor {
        ($channel:path, $($reply:ident)::+, $received:path) => {
            Box::new(move |operations: u64| {
                #[allow(unused_mut, reason = "some receivers need it")]
                let ((sender, mut inbox), each) = ($channel(capacity), operations.div_ceil(clients));
                let clients = vec![sender; clients as usize].into_iter().map(|sender| async move {
                    let mut sum = 0;
                    for request in 0..each {
                        let (reply, answer) = $($reply)::+::channel();
                        assert!(sender.send((request, reply)).await.is_ok());
                        sum += answer.await.unwrap_or(0) - request;
                    }
                    sum
                });
                let mut tasks: Vec<_> = clients.map(FutureExt::left_future).collect();
                let requests = each * tasks.len() as u64;
                let server = async move {
                    while let $received((request, reply)) = inbox.recv().await {
                        assert!(reply.send(request + 1).is_ok());
                    }
                    0
                };
                tasks.push(server.right_future());
                let (time, answered) = on.run(tasks);
                assert_eq!(answered, requests, "replies were lost or mixed up");
                per_operation(time, answered)
            }) as Load
        };
    }
    let kanal = actor!(kanal::bounded_async::<(u64, oneshot::Sender<u64>)>, oneshot, Ok);
    with(
        both!(actor!(
            sync::mpsc::channel::<(u64, sync::oneshot::Sender<u64>)>,
            sync::oneshot,
            Some
        )),
        [("kanal + oneshot", kanal)],
    )
}

/// Lets a sender wait until all of its receivers have caught up. It is the same for every contender.
#[derive(Default)]
struct CaughtUp {
    reports: AtomicU64,
    all: tokio::sync::Notify,
}

/// An operation is one receiver getting one value. The sender sends `$burst` values, and then waits for every receiver.
macro_rules! fan_out {
    ($on:ident, $receivers:ident, $burst:expr, $make:expr, |$receiver:ident| $next:expr) => {
        Box::new(move |operations: u64| {
            let (sender, caught_up) = ($make.0, Arc::new(CaughtUp::default()));
            let values = operations.div_ceil($receivers * $burst) * $burst;
            let receive = |_| {
                let (mut $receiver, caught_up) = (sender.subscribe(), Arc::clone(&caught_up));
                let task = async move {
                    for expected in 1..=values {
                        assert_eq!($next, expected);
                        if expected % $burst == 0
                            && (caught_up.reports.fetch_add(1, Relaxed) + 1) % $receivers == 0
                        {
                            caught_up.all.notify_one();
                        }
                    }
                    values
                };
                task.left_future()
            };
            let mut tasks: Vec<_> = (0..$receivers).map(receive).collect();
            let send = async move {
                for value in 1..=values {
                    assert!(sender.send(value).is_ok());
                    if value % $burst == 0 {
                        caught_up.all.notified().await;
                    }
                }
                0
            };
            tasks.push(send.right_future());
            let (time, received) = $on.run(tasks);
            per_operation(time, received)
        }) as Load
    };
}

pub fn watch_fan_out(on: Workers, receivers: u64) -> Contenders {
    let burst = 1;
    let asyncband =
        fan_out!(on, receivers, burst, asyncband::watch::channel(0), |rx| rx.recv().await.unwrap());
    let ours = both!(fan_out!(on, receivers, burst, sync::watch::channel(0), |rx| {
        rx.changed().await.unwrap();
        *rx.borrow_and_update()
    }));
    with(ours, [("asyncband", asyncband)])
}

pub fn broadcast(on: Workers, receivers: u64, burst: u64) -> Contenders {
    both!(fan_out!(on, receivers, burst, sync::broadcast::channel(burst as usize), |rx| rx
        .recv()
        .await
        .unwrap()))
}

pub fn watch_borrow() -> Contenders {
    let asyncband = alone!((_tx, rx) = asyncband::watch::channel(1) => black_box(&rx).get());
    let ours = both!(alone!((_tx, rx) = sync::watch::channel(1) => *black_box(&rx).borrow()));
    with(ours, [("asyncband", asyncband)])
}

pub fn once_cell() -> Contenders {
    macro_rules! read {
        ($cell:ty) => {
            alone!(cell = <$cell>::new() => *black_box(&cell).get_or_init(|| async { 1 }).await)
        };
    }
    let peers = [
        ("asyncband", read!(asyncband::once::OnceCell<u64>)),
        ("async-lock*", read!(async_lock::OnceCell<u64>)),
    ];
    with(both!(read!(sync::OnceCell<u64>)), peers)
}
