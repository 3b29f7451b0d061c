mod adaptive;
mod allowances;
mod backoff;
mod baton;
mod clocks;
mod counts;
mod evenly;
mod journey;
mod keyed;
mod keys;
#[cfg(feature = "tower")]
mod layer;
mod outages;
mod progress;
mod properties;
mod queueing;
mod rate_text;
mod rates;
#[cfg(feature = "tower")]
mod readiness;
#[cfg(all(feature = "metrics", feature = "tracing"))]
mod reports;
mod requests;
mod serving;
mod settings;
mod transit;
mod world;

use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::ManualClock;
use baton_sync::{Throttle, ThrottleError};

const NANO: Duration = Duration::from_nanos(1);
const MILLI: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
/// How long an invitation holds its share.
const GRACE: Duration = Duration::from_millis(100);

fn on_manual_clock(builder: ThrottleBuilder) -> (Throttle, ManualClock) {
    let clock = ManualClock::new();
    (builder.clock(clock.clone()).build().unwrap(), clock)
}

fn slots(limit: usize) -> ThrottleBuilder {
    Throttle::builder().max_concurrent(limit)
}

/// How many requests of cost 1 pass at this moment.
fn drain(throttle: &Throttle) -> usize {
    std::iter::from_fn(|| throttle.try_acquire().ok()).count()
}

fn not_ready(retry_after: impl Into<Option<Duration>>) -> ThrottleError {
    ThrottleError::NotReady { retry_after: retry_after.into() }
}
