//! The tests that need no special build. `behaviour` runs on real executors; the rest poll by hand.

#![cfg(all(feature = "timer", not(baton_loom)))]

mod auto_traits;
mod behaviour;
mod channel;
mod locks;
mod semaphore;
mod signals;
mod support;
mod throttle;
mod timers;
#[cfg(feature = "tokio")]
mod tokio_parity;
