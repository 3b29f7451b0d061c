//! Clocks, and a deadline for any future.
//!
//! | Clock | Feature | Use |
//! |---|---|---|
//! | `SystemClock` | `timer` (default) | real time, on any executor |
//! | `TokioClock` | `tokio` | tokio's time, which `tokio::time::pause` stops |
//! | [`ManualClock`] | `std` (default) | tests: time moves when you say so |
//!
//! # WebAssembly
//!
//! On `wasm32-unknown-unknown` every clock needs the `wasm-bindgen` feature, which takes the time and the timers from
//! JavaScript. Without it, building a throttle fails, and a timeout that has to wait panics. Both name the feature.

#![forbid(unsafe_code)]

mod manual;
#[cfg_attr(
    all(target_family = "wasm", target_os = "unknown", feature = "wasm-bindgen"),
    path = "javascript/mod.rs"
)]
#[cfg_attr(
    not(all(target_family = "wasm", target_os = "unknown", feature = "wasm-bindgen")),
    path = "native/mod.rs"
)]
mod platform;
#[cfg(feature = "tokio")]
mod runtimes;
mod sleep;
#[cfg(any(feature = "timer", feature = "tokio"))]
mod system;
mod timeout;
#[cfg(feature = "tokio")]
mod tokio;

use std::sync::Arc;

#[cfg(feature = "tokio")]
pub use self::tokio::TokioClock;
pub use manual::ManualClock;
#[cfg(feature = "diagnostics")]
pub(crate) use platform::Ticker;
#[cfg(feature = "tokio")]
pub(crate) use runtimes::WaiterRuntimes;
pub use sleep::Sleep;
#[cfg(feature = "timer")]
pub use system::SystemClock;
#[cfg(feature = "timer")]
pub(crate) use timeout::LastPoll;
pub use timeout::{Elapsed, Timeout, timeout};

/// A reading of a [`Clock`]: `std::time::Instant`, or `web_time::Instant` on `wasm32-unknown-unknown` with the
/// `wasm-bindgen` feature. A clock that uses this name compiles for both.
pub type Instant = platform::Instant;

pub(crate) const HAS_CLOCK: bool =
    cfg!(any(not(all(target_family = "wasm", target_os = "unknown")), feature = "wasm-bindgen"));

const NO_CLOCK: &str =
    "there is no clock on this target: enable baton-sync's `wasm-bindgen` feature";

/// Panics if the target has no clock.
#[inline]
pub(crate) fn require_clock() {
    /// WebAssembly shows a panic's message only to a panic hook, but this name is in the stack trace.
    #[cold]
    #[inline(never)]
    fn enable_the_wasm_bindgen_feature() -> ! {
        panic!("{NO_CLOCK}")
    }

    if !HAS_CLOCK {
        enable_the_wasm_bindgen_feature();
    }
}

/// The real time. It panics if the target has no clock.
#[inline]
pub(crate) fn now() -> Instant {
    require_clock();
    Instant::now()
}

/// The clock of a throttle that was given none, or why there is none.
pub(crate) fn default_clock() -> Result<Arc<dyn Clock>, &'static str> {
    match HAS_CLOCK {
        false => Err(NO_CLOCK),
        #[cfg(feature = "timer")]
        true => Ok(Arc::new(SystemClock)),
        #[cfg(not(feature = "timer"))]
        true => Err("give one, or enable the `timer` feature"),
    }
}

/// A source of time.
///
/// A throttle calls its clock from wherever its state changes, such as a waiter's poll or a permit's drop.
/// [`now`](Self::now) and [`sleep_until`](Self::sleep_until) are all that a clock needs. A throttle asks the other
/// two questions once, when it is built.
pub trait Clock: Send + Sync + 'static {
    /// The current time. If it steps back, a throttle treats time as standing still until it has caught up.
    fn now(&self) -> Instant;

    /// Returns a future that is ready once [`now`](Self::now) has reached `deadline`.
    fn sleep_until(&self, deadline: Instant) -> Sleep;

    /// Whether the clock may be called, and its sleeps dropped, by a waker that it is waking. Return `true` if it holds
    /// no lock of its own while it wakes a sleeper, as this crate's clocks do. The default is `false`, and then the
    /// throttle's timer never calls the clock from there.
    ///
    /// With a re-entrant clock, a throttle's timer lets waiters through by itself. With any other it wakes the
    /// first waiter, whose next poll lets them through. It then also keeps a second sleep, which wakes all the
    /// waiters if none of them has been polled a tenth of a second after the first was due. While no
    /// waiter of a throttle or key is polled at all, its `max_wait` takes effect only when it is next called.
    fn is_reentrant(&self) -> bool {
        false
    }

    /// Whether [`sleep_until`](Self::sleep_until) works only inside a tokio runtime. The default is `false`.
    ///
    /// If so, and the `tokio` feature is on, a throttle that must sleep on some other thread does as it would with
    /// `TokioClock`. Otherwise it catches the clock's panic there, and wakes its waiters to sleep for it.
    fn needs_tokio_runtime(&self) -> bool {
        false
    }
}
