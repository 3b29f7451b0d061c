//! The standard library's clock, with threads for timers. `../javascript` has the same items.

#[cfg(feature = "diagnostics")]
mod ticker;
#[cfg(any(feature = "timer", feature = "tokio"))]
mod timer;

pub(super) use std::time::Instant;

#[cfg(feature = "diagnostics")]
pub(crate) use ticker::Ticker;
#[cfg(any(feature = "timer", feature = "tokio"))]
pub(super) use timer::sleep_until;
