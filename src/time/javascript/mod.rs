//! JavaScript's clock and timers. `../native` has the same items.

#[cfg(any(feature = "timer", feature = "tokio", feature = "diagnostics"))]
mod alarm;
#[cfg(feature = "diagnostics")]
mod ticker;
#[cfg(any(feature = "timer", feature = "tokio"))]
mod timer;

#[cfg(feature = "diagnostics")]
pub(crate) use ticker::Ticker;
#[cfg(any(feature = "timer", feature = "tokio"))]
pub(super) use timer::sleep_until;
pub(super) use web_time::Instant;
