//! Several replicas in one process, against a real Redis. The rates are slow, so that no test races the clock.

#![cfg(feature = "tokio")]

mod cluster;
mod connections;
mod failures;
mod isolation;
mod limits;
mod middleware;
mod pace;
mod recovery;
mod released;
mod secrets;
mod sentinel;
mod turns;

use std::time::Duration;

use baton_sync::ThrottleError;
use baton_sync_redis::*;
use baton_sync_testbed::Redis;

static_assertions::assert_impl_all!(FleetThrottle: Send, Sync, Clone);
static_assertions::assert_impl_all!(FleetPermit: Send, Sync);
static_assertions::assert_impl_all!(FleetError: Send, Sync, Clone);

const MILLI: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3_600);

/// Declares tests that run under the watchdog.
macro_rules! watched {
    ($(async fn $name:ident() $body:block)*) => {$(
        #[tokio::test]
        async fn $name() {
            baton_sync_testbed::watchdog(async $body).await;
        }
    )*};
}
use watched;

fn api() -> FleetThrottleBuilder {
    FleetThrottle::builder("api")
}

async fn replicas<const N: usize>(
    redis: &Redis,
    limits: FleetThrottleBuilder,
) -> [FleetThrottle; N] {
    let connected =
        futures::future::try_join_all((0..N).map(|_| limits.clone().connect(redis.url())));
    connected.await.unwrap().try_into().unwrap()
}

/// Takes every permit that can be had now.
async fn all_that_fit(throttle: &FleetThrottle) -> Vec<FleetPermit> {
    let mut permits = Vec::new();
    loop {
        match throttle.try_acquire().await {
            Ok(permit) => permits.push(permit),
            Err(FleetError::Refused(ThrottleError::NotReady { .. })) => return permits,
            Err(error) => panic!("{error}"),
        }
    }
}

/// How many requests pass now. Redis knows that they have ended.
async fn drain(throttle: &FleetThrottle) -> usize {
    let count = all_that_fit(throttle).await.len();
    throttle.idle().await;
    count
}

fn refusal<T: std::fmt::Debug>(result: Result<T, FleetError>) -> ThrottleError {
    result.unwrap_err().refusal().unwrap()
}
