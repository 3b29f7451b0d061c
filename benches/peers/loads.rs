//! The loads, each written once for all contenders. Each run checks its result before it reports a time.

use std::hint::black_box;
use std::pin::Pin;
use std::sync::{Arc, Barrier, LazyLock};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::executor::block_on;

use crate::channels::Channel;
use crate::cores;
use crate::executor::{Executor, yield_now};
use crate::locks::{Mutex, RwLock, Semaphore};
use crate::row::Load;

/// Where a load's workers run.
#[derive(Clone, Copy)]
pub enum Workers {
    /// One thread each, which parks while it waits.
    Threads,
    Tasks(Executor),
}

/// Computing that the compiler cannot remove, and about how many nanoseconds it takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Nothing = 0,
    Light = 50,
    Medium = 300,
    Heavy = 1_500,
}

/// How fast this machine computes, at the median of many short tries.
static ROUNDS_IN_1024_NS: LazyLock<u32> = LazyLock::new(|| {
    const ROUNDS: u32 = 100_000;
    let mut times = [(); 101].map(|()| {
        let start = Instant::now();
        compute(ROUNDS, 1);
        start.elapsed()
    });
    times.sort();
    (u128::from(ROUNDS) * 1_024 / times[50].as_nanos()) as u32
});

#[inline]
fn compute(rounds: u32, seed: u64) {
    let mix = |x: u64, _| (x ^ x >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    black_box((0..rounds).fold(black_box(seed), mix));
}

impl Work {
    #[inline]
    fn run(self, seed: u64) {
        if self != Self::Nothing {
            compute(self as u32 * *ROUNDS_IN_1024_NS / 1_024, seed);
        }
    }
}

/// What a worker does for each operation, while it holds the permit or lock.
#[derive(Clone, Copy, PartialEq)]
pub enum Busy {
    No,
    Compute(Work),
    Yield,
    ComputeAndYield,
}

impl Busy {
    async fn hold(self, seed: u64) {
        match self {
            Self::No | Self::Yield => {}
            Self::Compute(work) => return work.run(seed),
            Self::ComputeAndYield => Work::Heavy.run(seed),
        }
        yield_now().await;
    }
}

impl Workers {
    /// Runs the workers to their end. Returns the time taken and the sum of their results.
    pub fn run<F: Future<Output = u64> + Send + 'static>(self, workers: Vec<F>) -> (Duration, u64) {
        match self {
            Self::Tasks(executor) => cores::block_on_spread(executor, async {
                let start = Instant::now();
                let tasks: Vec<_> =
                    workers.into_iter().map(|worker| executor.spawn(worker)).collect();
                let sum = futures::future::join_all(tasks).await.into_iter().sum();
                (start.elapsed(), sum)
            }),
            Self::Threads => {
                let gun = &Barrier::new(workers.len());
                let run = |(index, worker)| {
                    cores::pin(index);
                    (gun.wait(), Instant::now(), block_on(worker), Instant::now())
                };
                let runs: Vec<_> = thread::scope(|scope| {
                    let threads: Vec<_> = workers
                        .into_iter()
                        .enumerate()
                        .map(|worker| scope.spawn(move || run(worker)))
                        .collect();
                    threads.into_iter().map(|thread| thread.join().unwrap()).collect()
                });
                let (start, end) =
                    (runs.iter().map(|run| run.1).min(), runs.iter().map(|run| run.3).max());
                (end.unwrap() - start.unwrap(), runs.iter().map(|run| run.2).sum())
            }
        }
    }

    /// Shares `operations` between `count` workers of one primitive. Returns nanoseconds per operation.
    pub fn share<P, F>(
        self,
        count: u64,
        operations: u64,
        primitive: &Arc<P>,
        worker: impl Fn(Arc<P>, u64) -> F,
    ) -> f64
    where
        F: Future<Output = u64> + Send + 'static,
    {
        let each = operations.div_ceil(count);
        let (time, done) =
            self.run((0..count).map(|_| worker(Arc::clone(primitive), each)).collect());
        assert_eq!(done, each * count, "operations were lost");
        per_operation(time, done)
    }
}

pub fn per_operation(time: Duration, operations: u64) -> f64 {
    time.as_nanos() as f64 / operations as f64
}

/// Keeps a primitive off the cache lines of its `Arc`'s counts and of its neighbours, wherever it is allocated.
#[repr(align(128))]
struct Alone<T>(T);

fn assert_has_exactly<S: Semaphore>(semaphore: &S, permits: usize) {
    let held: Vec<_> = (0..=permits).map_while(|_| semaphore.permit().now_or_never()).collect();
    assert_eq!(held.len(), permits, "permits were lost or made");
}

pub fn semaphore<S: Semaphore>(on: Workers, workers: u64, permits: usize, busy: Busy) -> Load {
    Box::new(move |operations| {
        let semaphore = Arc::new(Alone(S::with(permits)));
        let time = on.share(workers, operations, &semaphore, move |semaphore, each| async move {
            let mut done = 0;
            while done < each {
                let _permit = semaphore.0.permit().await;
                if busy != Busy::No {
                    busy.hold(done).await;
                }
                done += 1;
            }
            done
        });
        assert_has_exactly(&semaphore.0, permits);
        time
    })
}

/// A waker that costs what a task's does to clone and drop.
pub fn counted_waker() -> Waker {
    struct Ignore;

    impl Wake for Ignore {
        fn wake(self: Arc<Self>) {}
    }

    Arc::new(Ignore).into()
}

/// An operation is to queue one waiter and later drop it.
pub fn cancel<S: Semaphore>() -> Load {
    Box::new(|operations| {
        let (semaphore, waker) = (S::with(1), counted_waker());
        let held = semaphore.permit().now_or_never();
        let mut storage: Vec<_> = (0..operations).map(|_| Some(semaphore.permit())).collect();
        // SAFETY: `storage` never grows, and its elements are dropped where they are.
        let pin = |waiter| unsafe { Pin::new_unchecked(waiter) };
        let mut waiters: Vec<Pin<&mut Option<_>>> = storage.iter_mut().map(pin).collect();

        let start = Instant::now();
        for waiter in &mut waiters {
            assert!(
                waiter
                    .as_mut()
                    .as_pin_mut()
                    .unwrap()
                    .poll(&mut Context::from_waker(&waker))
                    .is_pending()
            );
        }
        let queueing = start.elapsed();

        fastrand::Rng::with_seed(1).shuffle(&mut waiters);
        let start = Instant::now();
        waiters.iter_mut().for_each(|waiter| waiter.set(None));
        let time = queueing + start.elapsed();

        drop(held);
        assert_has_exactly(&semaphore, 1);
        per_operation(time, operations)
    })
}

pub fn mutex<M: Mutex>(on: Workers, workers: u64, busy: Busy) -> Load {
    Box::new(move |operations| {
        let mutex = Arc::new(Alone(M::with(0)));
        let time = on.share(workers, operations, &mutex, move |mutex, each| async move {
            for done in 0..each {
                let mut guard = mutex.0.guard().await;
                let seen = *guard;
                if busy != Busy::No {
                    busy.hold(done).await;
                }
                *guard = seen + 1;
            }
            each
        });
        assert_eq!(
            *block_on(mutex.0.guard()),
            operations.next_multiple_of(workers),
            "updates were lost"
        );
        time
    })
}

/// Only reads, with `work` while the lock is held.
pub fn reads<L: RwLock>(workers: u64, work: Work) -> Load {
    Box::new(move |operations| {
        Workers::Threads.share(
            workers,
            operations,
            &Arc::new(Alone(L::with(1))),
            |lock, each| async move {
                let mut sum = 0;
                for _ in 0..each {
                    let guard = lock.0.read_guard().await;
                    work.run(sum);
                    sum += *guard;
                }
                sum
            },
        )
    })
}

/// One operation in `write_every` is a write. Each yields while it holds the lock.
pub fn mixed<L: RwLock>(on: Workers, workers: u64, write_every: u64) -> Load {
    Box::new(move |operations| {
        let (lock, each) = (Arc::new(Alone(L::with(0))), operations.div_ceil(workers));
        let worker = async |lock: Arc<Alone<L>>, write_every: u64, each: u64, seed: u64| {
            let (mut random, mut writes) = (fastrand::Rng::with_seed(seed), 0);
            for _ in 0..each {
                if random.u64(..write_every) == 0 {
                    let mut guard = lock.0.write_guard().await;
                    let seen = *guard;
                    yield_now().await;
                    *guard = seen + 1;
                    writes += 1;
                } else {
                    let _guard = lock.0.read_guard().await;
                    yield_now().await;
                }
            }
            writes
        };
        let (time, writes) = on.run(
            (0..workers).map(|seed| worker(Arc::clone(&lock), write_every, each, seed)).collect(),
        );
        assert_eq!(*block_on(lock.0.read_guard()), writes, "writes were lost");
        per_operation(time, each * workers)
    })
}

/// An operation is one message, sent and received.
pub fn channel<C: Channel>(
    on: Workers,
    producers: u64,
    consumers: usize,
    capacity: usize,
    work: Work,
) -> Load {
    Box::new(move |operations| {
        let each = operations.div_ceil(producers);
        let (sender, receivers) = C::bounded(capacity, consumers);
        let produce = |sender: C::Sender| async move {
            for message in 1..=each {
                work.run(message);
                assert!(C::send(&sender, message).await);
            }
            0
        };
        let consume = |mut receiver: C::Receiver| async move {
            let mut sum = 0;
            while let Some(message) = C::recv(&mut receiver).await {
                work.run(message);
                sum += message;
            }
            sum
        };
        let senders = vec![sender; producers as usize]
            .into_iter()
            .map(|sender| produce(sender).left_future());
        let (time, sum) = on.run(
            senders.chain(receivers.into_iter().map(|end| consume(end).right_future())).collect(),
        );
        assert_eq!(sum, producers * each * (each + 1) / 2, "messages were lost or repeated");
        per_operation(time, each * producers)
    })
}
