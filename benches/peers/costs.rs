//! What throughput does not show: allocations, sizes, the longest waits, and overtaking.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Context;
use std::time::Instant;

use futures::FutureExt;

use crate::allocator::{allocations_in, live_bytes};
use crate::channels::Channel;
use crate::cores::block_on_spread;
use crate::executor::{Executor, yield_now};
use crate::loads::counted_waker;
use crate::locks::{Mutex, Semaphore, for_each};
use crate::row::median;
use crate::table::Table;

const TASKS: usize = 64;
const ROUNDS: usize = 2_000;

pub fn fairness() -> Table {
    let mut table = Table::new([
        "primitive",
        "contender",
        "allocations a wait",
        "overtakes",
        "99.9th-percentile wait, µs",
        "longest wait, µs",
    ]);
    let kinds = [
        ("semaphore", for_each!(semaphore: of_semaphore())),
        ("mutex", for_each!(mutex: of_mutex())),
        ("channel", for_each!(mpsc: of_channel())),
    ];
    for (kind, contenders) in kinds {
        for (name, costs) in contenders {
            let (allocations, overtakes) =
                (format!("{:.1}", costs.allocations), format!("{:.1}%", costs.overtakes * 100.0));
            let [tail, longest] = costs.tail_micros.map(|micros| format!("{micros:.0}"));
            table.push([kind.to_owned(), name.to_owned(), allocations, overtakes, tail, longest]);
        }
    }
    table
}

pub fn sizes() -> Table {
    macro_rules! sizes {
        ($name:literal, $semaphore:expr, $mutex:ty, $($permits:literal)?) => {
            [$name.to_owned(), size_of_val(&$semaphore).to_string(), size_of::<$mutex>().to_string(),
                size_of_val(&$semaphore.acquire($($permits)?)).to_string()]
        };
    }
    let mut table = Table::new(["bytes", "`Semaphore`", "`Mutex<()>`", "acquire future"]);
    table.push(sizes!("baton-sync", baton_sync::Semaphore::new(1), baton_sync::Mutex<()>,));
    table.push(sizes!("tokio", tokio::sync::Semaphore::new(1), tokio::sync::Mutex<()>,));
    table.push(sizes!(
        "asyncband",
        asyncband::semaphore::Semaphore::new(1),
        asyncband::mutex::Mutex<()>,
        1
    ));
    table.push(sizes!("maitake", maitake_sync::Semaphore::new(1), maitake_sync::Mutex<()>, 1));
    table.push(sizes!(
        "intrusive",
        futures_intrusive::sync::Semaphore::new(true, 1),
        futures_intrusive::sync::Mutex<()>,
        1
    ));
    table.push(sizes!("async-lock*", async_lock::Semaphore::new(1), async_lock::Mutex<()>,));
    table
}

/// One thread fills an unbounded channel with ten million messages, and then drains it.
pub fn spike() -> Table {
    fn of<C: Channel>() -> [String; 4] {
        let longest = |call: &mut dyn FnMut(u64)| {
            let time = |message| {
                let start = Instant::now();
                call(message);
                start.elapsed()
            };
            format!("{:.1}", (0..10_000_000).map(time).max().unwrap().as_secs_f64() * 1e3)
        };
        let before = live_bytes();
        let (sender, mut receivers) = C::bounded(usize::MAX, 1);
        let send = longest(&mut |n| assert_eq!(C::send(&sender, n).now_or_never(), Some(true)));
        let full = (live_bytes() - before) / 1_000_000;
        let receiver = &mut receivers[0];
        let recv = longest(&mut |n| assert_eq!(C::recv(receiver).now_or_never(), Some(Some(n))));
        [send, recv, full.to_string(), ((live_bytes() - before) / 1_000).to_string()]
    }
    let mut table = Table::new([
        "contender",
        "longest send, ms",
        "longest receive, ms",
        "full, MB",
        "drained, kB",
    ]);
    for (name, [send, recv, full, drained]) in for_each!(unbounded: of()) {
        table.push([name.to_owned(), send, recv, full, drained]);
    }
    table
}

struct Costs {
    allocations: f64,
    /// The share of operations that went ahead of someone who was already waiting.
    overtakes: f64,
    tail_micros: [f64; 2],
}

/// `wait` makes a future wait and then lets it through.
fn allocations_a_wait(mut wait: impl FnMut(&mut Context<'_>)) -> f64 {
    let waker = counted_waker();
    let mut waits = || (0..ROUNDS).for_each(|_| wait(&mut Context::from_waker(&waker)));
    waits();
    allocations_in(waits) as f64 / ROUNDS as f64
}

/// `served` has the numbers of arrival, in the order of service.
fn share_overtaking(served: &[u64]) -> f64 {
    let mut earliest_still_waiting = u64::MAX;
    let overtook = |&&arrival: &&u64| {
        earliest_still_waiting = earliest_still_waiting.min(arrival);
        arrival > earliest_still_waiting
    };
    served.iter().rev().filter(overtook).count() as f64 / served.len() as f64
}

/// The 99.9th-percentile wait and the longest, in microseconds, each the median of nine runs.
fn tail(run: impl Fn() -> Vec<f64>) -> [f64; 2] {
    let mut runs = [(); 9].map(|()| run());
    runs.iter_mut().for_each(|waits| waits.sort_by(f64::total_cmp));
    [999, 1000].map(|permille| {
        median(runs.iter().map(|waits| waits[(waits.len() - 1) * permille / 1000] * 1e6))
    })
}

/// One use of a lock: its numbers of arrival and of service, and its wait in seconds.
type Use = (u64, u64, f64);

fn saturate<S: Semaphore>(executor: Executor, permits: usize) -> Vec<Use> {
    let shared = Arc::new((S::with(permits), AtomicU64::new(0), AtomicU64::new(0)));
    let worker = |_| {
        let shared = Arc::clone(&shared);
        async move {
            let ((semaphore, arrived, served), mut uses) = (&*shared, Vec::with_capacity(ROUNDS));
            for _ in 0..ROUNDS {
                let (arrival, start) = (arrived.fetch_add(1, Relaxed), Instant::now());
                let _permit = semaphore.permit().await;
                uses.push((arrival, served.fetch_add(1, Relaxed), start.elapsed().as_secs_f64()));
                yield_now().await;
            }
            uses
        }
    };
    block_on_spread(executor, async { executor.spawn_each(TASKS, worker).await }).concat()
}

/// Overtaking is counted on one thread with one permit, where the order of arrival and of service are both exact.
fn of_lock<S: Semaphore>(permits: usize) -> Costs {
    let semaphore = S::with(1);
    let allocations = allocations_a_wait(|cx| {
        let (held, mut waiter) = (semaphore.permit().now_or_never(), pin!(semaphore.permit()));
        assert!(waiter.poll_unpin(cx).is_pending());
        drop(held);
        assert!(waiter.poll_unpin(cx).is_ready());
    });
    let mut uses = saturate::<S>(Executor::TokioCurrentThread, 1);
    uses.sort_by_key(|&(_, served, _)| served);
    let overtakes = share_overtaking(&Vec::from_iter(uses.iter().map(|&(arrival, ..)| arrival)));
    let tail_micros = tail(|| {
        saturate::<S>(Executor::Tokio, permits).into_iter().map(|(.., wait)| wait).collect()
    });
    Costs { allocations, overtakes, tail_micros }
}

fn of_semaphore<S: Semaphore>() -> Costs {
    of_lock::<S>(4)
}

fn of_mutex<M: Mutex>() -> Costs {
    struct OnePermit<M>(M);

    impl<M: Mutex> crate::row::Named for OnePermit<M> {
        const NAME: &str = M::NAME;
    }

    impl<M: Mutex> Semaphore for OnePermit<M> {
        fn with(_: usize) -> Self {
            Self(M::with(0))
        }

        fn permit(&self) -> impl Future<Output = impl Send> + Send {
            self.0.guard()
        }
    }

    of_lock::<OnePermit<M>>(1)
}

/// Returns the senders' numbers of arrival as they were received, and their waits in seconds.
fn flood<C: Channel>(executor: Executor) -> (Vec<u64>, Vec<f64>) {
    let (sender, mut receivers) = C::bounded(1, 1);
    let arrived = Arc::new(AtomicU64::new(0));
    let producer = move |_| {
        let (sender, arrived) = (sender.clone(), Arc::clone(&arrived));
        async move {
            let mut waits = Vec::with_capacity(ROUNDS);
            for _ in 0..ROUNDS / 4 {
                let start = Instant::now();
                assert!(C::send(&sender, arrived.fetch_add(1, Relaxed)).await);
                waits.push(start.elapsed().as_secs_f64());
            }
            waits
        }
    };
    let consumer = async move {
        let mut received = Vec::new();
        while let Some(arrival) = C::recv(&mut receivers[0]).await {
            received.push(arrival);
        }
        received
    };
    let (received, waits) = block_on_spread(executor, async {
        futures::join!(executor.spawn(consumer), executor.spawn_each(TASKS, producer))
    });
    (received, waits.concat())
}

fn of_channel<C: Channel>() -> Costs {
    let (sender, mut receivers) = C::bounded(1, 1);
    let allocations = allocations_a_wait(|cx| {
        let mut waiter = pin!(C::recv(&mut receivers[0]));
        assert!(waiter.poll_unpin(cx).is_pending());
        assert_eq!(C::send(&sender, 0).now_or_never(), Some(true));
        assert!(waiter.poll_unpin(cx).is_ready());
    });
    let overtakes = share_overtaking(&flood::<C>(Executor::TokioCurrentThread).0);
    Costs { allocations, overtakes, tail_micros: tail(|| flood::<C>(Executor::Tokio).1) }
}
