//! What the tests share.

#[path = "../../../examples/harness/executor.rs"]
mod executor;
#[path = "../../../examples/harness/gauge.rs"]
mod gauge;
mod manual;

use std::fmt::Debug;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use baton_sync::RwLockPolicy;
pub use executor::{Executor, yield_now};
use futures::future::{Either, select};
pub use gauge::Gauge;
pub use manual::{Manual, WakeLog, now, waiting, waker_dropping, waker_running};
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};

pub const POLICIES: [RwLockPolicy; 3] =
    [RwLockPolicy::Fifo, RwLockPolicy::PreferReaders, RwLockPolicy::PreferWriters];

/// Fails a test that hangs.
pub fn watchdog(test: impl FnOnce() + Send + 'static) {
    let (alive, finished) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    assert_ne!(
        finished.recv_timeout(Duration::from_secs(60)),
        Err(RecvTimeoutError::Timeout),
        "the test hung"
    );
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}

#[track_caller]
pub fn assert_panics<T>(expected: &str, action: impl FnOnce() -> T) {
    let Err(payload) = catch_unwind(AssertUnwindSafe(action)) else {
        panic!("no panic, expected {expected:?}");
    };
    let message = payload
        .downcast_ref::<String>()
        .map(String::as_str)
        .or(payload.downcast_ref::<&str>().copied());
    assert!(
        message.is_some_and(|message| message.contains(expected)),
        "{message:?} lacks {expected:?}"
    );
}

/// Runs `test` on seeded random sequences of operations, and shrinks a failure.
pub fn for_sequences<Setup: Debug, Op: Debug>(
    setup: impl Strategy<Value = Setup>,
    op: impl Strategy<Value = Op>,
    test: impl Fn(Setup, Vec<Op>),
) {
    let config = Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(0xBA70),
        failure_persistence: None,
        ..Config::default()
    };
    let sequences = (setup, proptest::collection::vec(op, 0..100));
    let result = TestRunner::new(config).run(&sequences, |(setup, ops)| {
        test(setup, ops);
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

/// Removes an element picked by a random number, if there is any.
pub fn pick<T>(items: &mut Vec<T>, random: usize) -> Option<T> {
    (!items.is_empty()).then(|| items.remove(random % items.len()))
}

/// A message is a producer and its serial number. Asserts that the consumers got exactly `sent` between
/// them, and that each saw every producer's messages in order.
#[track_caller]
pub fn assert_each_once_in_order(consumers: &[Vec<(usize, usize)>], mut sent: Vec<(usize, usize)>) {
    for received in consumers {
        let mut by_producer = received.clone();
        by_producer.sort_by_key(|&(producer, _)| producer);
        assert!(by_producer.is_sorted(), "a producer's messages were reordered");
    }
    let mut received = consumers.concat();
    received.sort_unstable();
    sent.sort_unstable();
    assert!(received == sent, "{} received, {} sent", received.len(), sent.len());
}

/// Polls `future` once more than it yields, and then cancels it.
pub async fn give_up_after<F: Future>(yields: usize, future: F) -> Option<F::Output> {
    let patience = async {
        for _ in 0..yields {
            yield_now().await;
        }
    };
    match select(std::pin::pin!(future), std::pin::pin!(patience)).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}

/// Yields until `condition` holds. The watchdog bounds it.
pub async fn until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::yield_now();
        yield_now().await;
    }
}
