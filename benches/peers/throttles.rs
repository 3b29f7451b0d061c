//! The throttle: its cost when no limit is reached, and its accuracy on the real clock when one is.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::{Clock, Sleep, SystemClock};
use baton_sync::{Rate, Throttle};
use governor::{Quota, RateLimiter};

use crate::executor::Executor;
use crate::loads::Workers::{self, Threads};
use crate::loads::{Busy, semaphore};
use crate::row::{Load, OURS};
use crate::table::Table;

const SLOTS: usize = 1_000;
pub const UNREACHED: u32 = 1_000_000_000;
const GOVERNOR: &str = "tokio + governor";

const SEMAPHORE: &str = "our Semaphore";

pub fn unreached(limits: ThrottleBuilder, threads: u64) -> Vec<(&'static str, Load)> {
    let ours = move |operations| {
        let throttle = Arc::new(limits.clone().max_concurrent(SLOTS).build().unwrap());
        let time = Threads.share(threads, operations, &throttle, async |throttle, each| {
            for _ in 0..each {
                drop(throttle.acquire().await.unwrap());
            }
            each
        });
        assert_eq!((throttle.stats().admitted, throttle.stats().in_flight), (operations, 0));
        time
    };
    let theirs = move |operations| {
        let limiter = RateLimiter::direct(Quota::per_second(NonZeroU32::new(UNREACHED).unwrap()));
        let both = Arc::new((Arc::new(tokio::sync::Semaphore::new(SLOTS)), limiter));
        let time = Threads.share(threads, operations, &both, async |both, each| {
            for _ in 0..each {
                let _permit = Arc::clone(&both.0).acquire_owned().await.unwrap();
                both.1.until_ready().await;
            }
            each
        });
        assert_eq!(both.0.available_permits(), SLOTS);
        time
    };
    vec![(OURS, Box::new(ours)), (GOVERNOR, Box::new(theirs))]
}

/// The saturated semaphore's load, on a throttle that has only slots.
pub fn saturated(on: Workers, tasks: u64, slots: usize) -> Vec<(&'static str, Load)> {
    vec![
        (OURS, semaphore::<Throttle>(on, tasks, slots, Busy::Yield)),
        (SEMAPHORE, semaphore::<baton_sync::Semaphore>(on, tasks, slots, Busy::Yield)),
    ]
}

/// The system clock, counting the sleeps that exist at once.
#[derive(Clone, Default)]
struct CountingClock {
    sleeps: Arc<()>,
    most_sleeps: Arc<AtomicUsize>,
}

impl Clock for CountingClock {
    fn now(&self) -> Instant {
        SystemClock.now()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        let (counted, sleep) = (Arc::clone(&self.sleeps), SystemClock.sleep_until(deadline));
        self.most_sleeps.fetch_max(Arc::strong_count(&counted) - 1, SeqCst);
        Sleep::new(async move {
            sleep.await;
            drop(counted);
        })
    }

    fn is_reentrant(&self) -> bool {
        true
    }
}

/// How much of its rate a backlog gets, once the allowance that it starts with is spent.
pub fn backlogs() -> Table {
    let mut table = Table::new(["backlog", "waiters", "share of the rate", "most timers at once"]);
    for (per_second, waiters) in [(100, 100), (10_000, 1_000), (200_000, 1_000), (200_000, 100_000)]
    {
        let burst = (per_second / 100).max(2);
        let window = ("a second, window".to_owned(), Rate::per_second(per_second), per_second);
        let bucket = (format!("a second, burst {burst}"), window.1.burst(burst), burst);
        for (kind, rate, allowance) in [window, bucket] {
            let (share, timers) =
                backlog(rate, allowance as usize, 2 * per_second as usize, waiters);
            table.push([
                format!("{per_second} {kind}"),
                waiters.to_string(),
                format!("{:.1}%", share * 100.0),
                timers.to_string(),
            ]);
        }
    }
    table
}

fn backlog(rate: Rate, allowance: usize, in_two_seconds: usize, waiters: usize) -> (f64, usize) {
    let clock = CountingClock::default();
    let most_sleeps = Arc::clone(&clock.most_sleeps);
    let throttle = Throttle::builder()
        .rate(rate)
        .max_wait(Duration::from_secs(60))
        .clock(clock)
        .build()
        .unwrap();
    let total = allowance + in_two_seconds;
    let passed = Arc::new(Mutex::new(Vec::with_capacity(total + waiters)));
    let worker = |_| {
        let (throttle, passed) = (throttle.clone(), Arc::clone(&passed));
        async move {
            while let Ok(_permit) = throttle.acquire().await {
                let mut passed = passed.lock().unwrap();
                passed.push(Instant::now());
                if passed.len() == total {
                    throttle.close();
                }
            }
        }
    };
    Executor::Tokio.block_on(async {
        // Nobody passes until everyone is queued.
        throttle.pause_for(Duration::from_millis(300));
        Executor::Tokio.spawn_each(waiters, worker).await
    });
    let passed = passed.lock().unwrap();
    (2.0 / (passed[total - 1] - passed[allowance - 1]).as_secs_f64(), most_sleeps.load(SeqCst))
}
