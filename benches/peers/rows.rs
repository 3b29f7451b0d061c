//! The rows. Their tasks run on tokio unless they say otherwise.
//!
//! | Row | Load |
//! |---|---|
//! | alone | one thread acquires and releases; the RW lock reads |
//! | ample, readers | two threads, never out of permits |
//! | semaphore and rwlock, light and medium work | the same, with about 50 and 300 ns of computing while each permit or guard is held |
//! | saturated | 64 tasks on 2 workers share 4 permits, and yield while holding one |
//! | semaphore, working | saturated, with about 1.5 µs of computing per operation |
//! | semaphore, crowded | 16 threads, never out of permits |
//! | semaphore, signal | one thread adds a permit, acquires it and forgets it |
//! | cancel | queue that many waiters, then drop them in random order |
//! | mutex, held and hot | 64 tasks on 2 workers, with and without a yield while holding |
//! | mutex, keyed | two threads lock and unlock 1,000 keys at random, beside `lockable`; "tokio" is a `std` map of its mutexes, which never removes a key |
//! | rwlock, mixed | 64 tasks on 2 workers, 5% writes, with a yield while holding |
//! | channel *p*→*c* | *p* producer and *c* consumer tasks on 2 workers, capacity 128, per message |
//! | channel, light work, medium work and working | 4→4, with about 50 ns, 300 ns and 1.5 µs of computing on each side |
//! | channel, crowded | 8→8 on plain threads |
//! | channel, small | 6→1 and 4→4 at capacity 8, with about 50 ns of computing on each side; 2→6 at capacity 24, with none |
//! | channel, capacity 1 | 1→1 |
//! | mpsc, capacity 100, 8 and unbounded | 6→1, with about 50 ns of computing on each side |
//! | mpsc, capacity 1 | 1→1, with none |
//! | mpsc, short-lived; oneshot | one thread makes a channel, sends one message, receives it and drops both ends |
//! | actor | 12 tasks each send a request through an `mpsc` of capacity 32, and await its `oneshot` reply |
//! | notify alone; nobody waits | one thread calls `notify_one` and then waits; or only calls `notify_waiters` |
//! | notify, everyone | one thread queues 1,000 waiters, wakes them all and polls each again, per waiter |
//! | watch, borrow; once cell | one thread reads the value, with `borrow` or `get_or_init` |
//! | watch 1→100, broadcast 1→12 | one task sends a value, or 64 for `broadcast`, and waits until every receiver has caught up; per value received |
//! | throttle, bucket, window and two threads | a concurrency limit and a rate, neither reached; the peer is tokio's owned permit and then governor's `until_ready` |
//! | throttle, backlog | the saturated load on a throttle with only slots, beside this crate's `Semaphore` |
//! | keyed | two threads call at random for that many keys, each with a bucket that is never empty, beside governor's keyed limiter |

use std::time::Duration;

use baton_sync::throttle::{Rate, Throttle, ThrottleBuilder};

use crate::executor::Executor;
use crate::loads::Busy::{Compute, ComputeAndYield, No, Yield};
use crate::loads::Work::{Heavy, Light, Medium, Nothing};
use crate::loads::Workers::{self, Threads};
use crate::loads::{cancel, channel, mixed, mutex, reads, semaphore};
use crate::locks::for_each;
use crate::row::{Load, Row};
use crate::throttles::{UNREACHED, saturated, unreached};
use crate::{keyed, keyed_locks, signals};

const ON_TOKIO: Workers = Workers::Tasks(Executor::Tokio);
const ON_ASYNC_STD: Workers = Workers::Tasks(Executor::AsyncStd);

const RATE: Rate = Rate::per_second(UNREACHED as u64);

fn bucket() -> ThrottleBuilder {
    Throttle::builder().rate(RATE.burst(UNREACHED.into()))
}

fn row(name: &'static str, thousands: u64, contenders: Vec<(&'static str, Load)>) -> Row {
    Row { name, operations: thousands * 1_000, contenders }
}

#[rustfmt::skip]
pub fn main() -> Vec<Row> {
    vec![
        row("semaphore alone", 2_000, for_each!(semaphore: semaphore(Threads, 1, 4, No))),
        row("semaphore, ample", 1_000, for_each!(semaphore: semaphore(Threads, 2, 64, No))),
        row("semaphore, light work", 400, for_each!(semaphore: semaphore(Threads, 2, 64, Compute(Light)))),
        row("semaphore, medium work", 200, for_each!(semaphore: semaphore(Threads, 2, 64, Compute(Medium)))),
        row("semaphore, saturated", 128, for_each!(semaphore: semaphore(ON_TOKIO, 64, 4, Yield))),
        row("semaphore, saturated, async-std", 96, for_each!(semaphore: semaphore(ON_ASYNC_STD, 64, 4, Yield))),
        row("semaphore, working", 48, for_each!(semaphore: semaphore(ON_TOKIO, 64, 4, ComputeAndYield))),
        row("semaphore, crowded", 640, for_each!(semaphore: semaphore(Threads, 16, 64, No))),
        row("semaphore, signal", 600, signals::semaphore_signal()),
        row("cancel 10,000", 10, for_each!(semaphore: cancel())),
        row("cancel 100,000", 100, for_each!(semaphore: cancel())),
        row("cancel 1,000,000", 1_000, for_each!(semaphore: cancel())),
        row("mutex alone", 2_000, for_each!(mutex: mutex(Threads, 1, No))),
        row("mutex, held", 128, for_each!(mutex: mutex(ON_TOKIO, 64, Yield))),
        row("mutex, hot", 320, for_each!(mutex: mutex(ON_TOKIO, 64, No))),
        row("mutex, keyed", 200, keyed_locks::at_random(1_000)),
        row("rwlock alone", 2_000, for_each!(rwlock: reads(1, Nothing))),
        row("rwlock, readers", 1_000, for_each!(rwlock: reads(2, Nothing))),
        row("rwlock, light work", 400, for_each!(rwlock: reads(2, Light))),
        row("rwlock, medium work", 200, for_each!(rwlock: reads(2, Medium))),
        row("rwlock, mixed", 128, for_each!(rwlock: mixed(ON_TOKIO, 64, 20))),
        row("channel 1→1", 600, for_each!(mpsc: channel(ON_TOKIO, 1, 1, 128, Nothing))),
        row("channel 8→1", 400, for_each!(mpsc: channel(ON_TOKIO, 8, 1, 128, Nothing))),
        row("channel 4→4", 400, for_each!(mpmc: channel(ON_TOKIO, 4, 4, 128, Nothing))),
        row("channel 4→4, async-std", 400, for_each!(mpmc: channel(ON_ASYNC_STD, 4, 4, 128, Nothing))),
        row("channel, light work", 300, for_each!(mpmc: channel(ON_TOKIO, 4, 4, 128, Light))),
        row("channel, medium work", 100, for_each!(mpmc: channel(ON_TOKIO, 4, 4, 128, Medium))),
        row("channel, working", 32, for_each!(mpmc: channel(ON_TOKIO, 4, 4, 128, Heavy))),
        row("channel, crowded", 160, for_each!(mpmc: channel(Threads, 8, 8, 128, Nothing))),
        row("channel, small, 6→1", 120, for_each!(mpsc: channel(ON_TOKIO, 6, 1, 8, Light))),
        row("channel, small, 4→4", 120, for_each!(mpmc: channel(ON_TOKIO, 4, 4, 8, Light))),
        row("channel, small, 2→6", 200, for_each!(mpmc: channel(ON_TOKIO, 2, 6, 24, Nothing))),
        row("channel, capacity 1", 160, for_each!(mpsc: channel(ON_TOKIO, 1, 1, 1, Nothing))),
        row("throttle, bucket", 1_000, unreached(bucket(), 1)),
        row("throttle, window", 1_000, unreached(Throttle::builder().rate(RATE), 1)),
        row("throttle, two threads", 1_000, unreached(bucket(), 2)),
        row("throttle, backlog", 128, saturated(ON_TOKIO, 64, 4)),
        row("keyed, 1,000 keys", 1_000, keyed::revisits(1_000)),
        row("keyed, 100,000 keys", 1_000, keyed::revisits(100_000)),
    ]
}

/// The rest of `tokio::sync`. These are measured again with `tokio-coop`, which a program that comes from tokio enables.
#[rustfmt::skip]
pub fn twins() -> Vec<Row> {
    vec![
        row("mpsc, capacity 100", 180, for_each!(sole: channel(ON_TOKIO, 6, 1, 100, Light))),
        row("mpsc, capacity 8", 120, for_each!(sole: channel(ON_TOKIO, 6, 1, 8, Light))),
        row("mpsc, capacity 1", 120, for_each!(sole: channel(ON_TOKIO, 1, 1, 1, Nothing))),
        row("mpsc, unbounded", 180, for_each!(unbounded: channel(ON_TOKIO, 6, 1, usize::MAX, Light))),
        row("mpsc, short-lived", 200, signals::short_lived_mpsc()),
        row("oneshot", 600, signals::oneshot()),
        row("actor", 96, signals::actor(ON_TOKIO, 12, 32)),
        row("notify alone", 1_000, signals::notify_alone()),
        row("notify, nobody waits", 2_000, signals::notify_nobody()),
        row("notify, everyone", 500, signals::notify_everyone(1_000)),
        row("watch, borrow", 2_000, signals::watch_borrow()),
        row("watch 1→100", 100, signals::watch_fan_out(ON_TOKIO, 100)),
        row("broadcast 1→12", 384, signals::broadcast(ON_TOKIO, 12, 64)),
        row("once cell, set", 5_000, signals::once_cell()),
    ]
}

/// The rows that are measured again with `tokio-coop`, and with `diagnostics`.
pub const WITH_FEATURE: [&str; 7] = [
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
        row("semaphore, 8 tasks, 2 permits", 96, for_each!(semaphore: semaphore(ON_TOKIO, 8, 2, Yield))),
        row("semaphore, 1,000 tasks, 50 permits", 96, for_each!(semaphore: semaphore(ON_TOKIO, 1_000, 50, Yield))),
        row("semaphore, 16 threads, 4 permits", 48, for_each!(semaphore: semaphore(Threads, 16, 4, No))),
        row("mutex, held, 4 tasks", 96, for_each!(mutex: mutex(ON_TOKIO, 4, Yield))),
        row("rwlock, 16 tasks, 25% writes", 96, for_each!(rwlock: mixed(ON_TOKIO, 16, 4))),
        row("channel 3→1, capacity 16", 200, for_each!(mpsc: channel(ON_TOKIO, 3, 1, 16, Nothing))),
        row("channel 32→1, capacity 4,096", 400, for_each!(mpsc: channel(ON_TOKIO, 32, 1, 4_096, Nothing))),
        row("channel 2→6, capacity 32", 200, for_each!(mpmc: channel(ON_TOKIO, 2, 6, 32, Nothing))),
        row("channel 4→4, capacity 4", 48, for_each!(mpmc: channel(ON_TOKIO, 4, 4, 4, Nothing))),
        row("throttle, bucket, max_transit", 400, unreached(bucket().max_transit(Duration::from_secs(2)), 1)),
    ]
}
