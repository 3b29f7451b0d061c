//! Concurrency, rate, cost and queue limits for outgoing requests, in one object.
//!
//! ```
//! use baton_sync::{Rate, Throttle};
//! use std::time::Duration;
//!
//! # async fn fetch() -> &'static str { "reply" }
//! # futures::executor::block_on(async {
//! // The server's limits, as it states them.
//! let api = Throttle::builder()
//!     .max_concurrent(8)
//!     .rate(Rate::per_second(50))
//!     .max_transit(Duration::from_secs(2))
//!     .max_wait(Duration::from_secs(5))
//!     .build()?;
//!
//! let reply = api.run_with(|| fetch()).await?;
//! # assert_eq!(reply, "reply");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # }).unwrap();
//! ```
//!
//! [`max_transit`](ThrottleBuilder::max_transit) has it count requests as the server does, so the limits
//! need no margin. [`Request`] has one request's options, and [`KeyedThrottle`] limits each host or tenant.
//! The [guide](crate::guide::throttling) has recipes.

#![forbid(unsafe_code)]

// A module imports only from its own group and from those below it, and never in a circle.
// driver/mod.rs follows one request through them.

// What users hold.
mod acquire;
mod backend;
mod builder;
mod handle;
mod idle;
mod keyed;
#[cfg(feature = "tower")]
mod layer;
pub mod limiter;
mod permit;
mod request;
mod run;

// The clock, the lock, the timer and the wakers.
mod driver;

// What the keys of a keyed throttle share: turns at a shared throttle, and a bound on their waiters.
mod sharing;

// The decisions of one throttle.
mod engine;

// Plain values.
mod balance;
mod error;
mod limit;
mod nanos;
mod priority;
mod rate;
mod refusal;
mod remaining;
mod report;
mod stats;

pub use acquire::Acquire;
pub use builder::ThrottleBuilder;
pub use error::{ConfigError, ThrottleError};
pub use handle::Throttle;
pub use idle::Idle;
pub use keyed::{KeyedThrottle, KeyedThrottleBuilder};
#[cfg(feature = "tower")]
pub use layer::{ResponseFuture, ThrottleLayer, ThrottleService};
pub use limit::Limit;
pub use permit::ThrottlePermit;
pub use priority::{Priority, Seniority};
pub use rate::Rate;
pub use rate::parse_error::ParseRateError;
pub use request::Request;
pub use run::{Run, RunWith};
pub use stats::{Refusals, Stats};
