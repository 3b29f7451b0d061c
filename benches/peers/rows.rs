//! The rows and their targets. docs/performance.md describes the loads.

use std::time::Duration;

use baton_sync::throttle::{Rate, Throttle, ThrottleBuilder};

use crate::executor::Executor;
use crate::keyed;
use crate::loads::Busy::{ComputeAndYield, No, Yield};
use crate::loads::Workers::{self, Threads};
use crate::loads::{cancel, channel, mixed, mutex, reads, semaphore};
use crate::locks::for_each;
use crate::row::Against::{self, Best, BestFifo, Peer};
use crate::row::{Load, Row};
use crate::throttles::{GOVERNOR, SEMAPHORE, UNREACHED, saturated, unreached};

pub const TOKIO: Against = Peer("tokio");
const ON_TOKIO: Workers = Workers::Tasks(Executor::Tokio);
const ON_ASYNC_STD: Workers = Workers::Tasks(Executor::AsyncStd);

const RATE: Rate = Rate::per_second(UNREACHED as u64);

fn bucket() -> ThrottleBuilder {
    Throttle::builder().rate(RATE.burst(UNREACHED.into()))
}

fn row(
    name: &'static str,
    thousands: u64,
    targets: &'static [(f64, Against)],
    contenders: Vec<(&'static str, Load)>,
) -> Row {
    Row { name, operations: thousands * 1_000, targets, contenders }
}

#[rustfmt::skip]
pub fn with_targets() -> Vec<Row> {
    vec![
        row("semaphore alone", 2_000, &[(1.0, Best), (0.55, TOKIO)], for_each!(semaphore: semaphore(Threads, 1, 4, No))),
        row("semaphore, ample", 1_000, &[(1.0, Best)], for_each!(semaphore: semaphore(Threads, 2, 64, No))),
        row("semaphore, saturated", 128, &[(0.4, TOKIO), (0.7, Best)], for_each!(semaphore: semaphore(ON_TOKIO, 64, 4, Yield))),
        row("semaphore, saturated, async-std", 96, &[(1.0, Best)], for_each!(semaphore: semaphore(ON_ASYNC_STD, 64, 4, Yield))),
        row("semaphore, working", 48, &[(1.0, Best)], for_each!(semaphore: semaphore(ON_TOKIO, 64, 4, ComputeAndYield))),
        row("semaphore, crowded", 640, &[(1.0, Best)], for_each!(semaphore: semaphore(Threads, 16, 64, No))),
        row("cancel 100,000", 100, &[(1.0, Best)], for_each!(semaphore: cancel())),
        row("cancel 1,000,000", 1_000, &[(1.0, Best)], for_each!(semaphore: cancel())),
        row("mutex alone", 2_000, &[(1.0, BestFifo)], for_each!(mutex: mutex(Threads, 1, No))),
        row("mutex, held", 128, &[(1.0, Best)], for_each!(mutex: mutex(ON_TOKIO, 64, Yield))),
        row("mutex, hot", 320, &[(0.9, BestFifo)], for_each!(mutex: mutex(ON_TOKIO, 64, No))),
        row("rwlock alone", 2_000, &[(1.0, Best)], for_each!(rwlock: reads(1))),
        row("rwlock, readers", 1_000, &[(0.8, Best)], for_each!(rwlock: reads(2))),
        row("rwlock, mixed", 128, &[(0.8, Best)], for_each!(rwlock: mixed(ON_TOKIO, 64, 20))),
        row("channel 1→1", 600, &[(0.35, TOKIO)], for_each!(mpsc: channel(ON_TOKIO, 1, 1, 128, false))),
        row("channel 8→1", 400, &[(0.25, TOKIO)], for_each!(mpsc: channel(ON_TOKIO, 8, 1, 128, false))),
        row("channel 4→4", 400, &[(1.2, Peer("kanal"))], for_each!(mpmc: channel(ON_TOKIO, 4, 4, 128, false))),
        row("channel 4→4, async-std", 400, &[(1.2, Peer("kanal"))], for_each!(mpmc: channel(ON_ASYNC_STD, 4, 4, 128, false))),
        row("channel, working", 32, &[(1.05, Best)], for_each!(mpmc: channel(ON_TOKIO, 4, 4, 128, true))),
        row("channel, crowded", 160, &[(1.0, Peer("async-channel*"))], for_each!(mpmc: channel(Threads, 8, 8, 128, false))),
        row("channel, capacity 1", 160, &[(1.0, Peer("flume*"))], for_each!(mpsc: channel(ON_TOKIO, 1, 1, 1, false))),
        row("throttle, bucket", 1_000, &[(1.2, Peer(GOVERNOR))], unreached(bucket(), 1)),
        row("throttle, window", 1_000, &[(1.2, Peer(GOVERNOR))], unreached(Throttle::builder().rate(RATE), 1)),
        row("throttle, two threads", 1_000, &[(0.8, Peer(GOVERNOR))], unreached(bucket(), 2)),
        row("throttle, backlog", 128, &[(1.5, Peer(SEMAPHORE))], saturated(ON_TOKIO, 64, 4)),
        row("keyed, 1,000 keys", 1_000, &[(2.0, Best)], keyed::revisits(1_000)),
        row("keyed, 100,000 keys", 1_000, &[(2.0, Best)], keyed::revisits(100_000)),
    ]
}

/// The rows that are measured again with `tokio-coop`.
pub const WITH_BUDGET: [&str; 7] = [
    "semaphore alone",
    "semaphore, saturated",
    "mutex alone",
    "mutex, hot",
    "channel 1→1",
    "channel 8→1",
    "throttle, bucket",
];

/// Other counts and capacities, to show whether the tuning holds away from the rows above.
#[rustfmt::skip]
pub fn variations() -> Vec<Row> {
    vec![
        row("semaphore, 8 tasks, 2 permits", 96, &[], for_each!(semaphore: semaphore(ON_TOKIO, 8, 2, Yield))),
        row("semaphore, 1,000 tasks, 50 permits", 96, &[], for_each!(semaphore: semaphore(ON_TOKIO, 1_000, 50, Yield))),
        row("semaphore, 16 threads, 4 permits", 48, &[], for_each!(semaphore: semaphore(Threads, 16, 4, No))),
        row("mutex, held, 4 tasks", 96, &[], for_each!(mutex: mutex(ON_TOKIO, 4, Yield))),
        row("rwlock, 16 tasks, 25% writes", 96, &[], for_each!(rwlock: mixed(ON_TOKIO, 16, 4))),
        row("channel 3→1, capacity 16", 200, &[], for_each!(mpsc: channel(ON_TOKIO, 3, 1, 16, false))),
        row("channel 32→1, capacity 4,096", 400, &[], for_each!(mpsc: channel(ON_TOKIO, 32, 1, 4_096, false))),
        row("channel 2→6, capacity 32", 200, &[], for_each!(mpmc: channel(ON_TOKIO, 2, 6, 32, false))),
        row("throttle, bucket, max_transit", 400, &[], unreached(bucket().max_transit(Duration::from_secs(2)), 1)),
    ]
}
