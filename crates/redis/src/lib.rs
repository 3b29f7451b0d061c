#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[cfg(not(any(feature = "tokio", feature = "smol")))]
compile_error!("baton-sync-redis needs its `tokio` or its `smol` feature");

// What users hold.
mod builder;
mod error;
mod limiter;
mod permit;
mod request;
mod throttle;

// What decides, here and in Redis, and the shell around that.
mod agenda;
mod backoff;
mod health;
mod heartbeat;
mod key;
mod lane;
mod link;
mod notices;
mod redact;
mod replica;
mod report;
mod script;
mod settings;
mod upkeep;

pub use builder::FleetThrottleBuilder;
pub use error::FleetError;
pub use permit::FleetPermit;
pub use replica::FleetStats;
pub use request::FleetRequest;
pub use throttle::FleetThrottle;
