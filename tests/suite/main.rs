//! The tests that need no special build. `behaviour` runs on real executors; the rest poll by hand.
//!
//! Miri gets the hand-polled tests of all but the throttle, which is safe code.
//! It is too slow for the models and the executors.

#![cfg(all(feature = "timer", not(baton_loom)))]
#![cfg_attr(miri, allow(dead_code, unused_imports, reason = "only the other modules use them"))]

mod auto_traits;
#[cfg(not(miri))]
mod behaviour;
#[cfg(all(feature = "tokio-coop", not(miri)))]
mod budget;
mod channel;
mod coordination;
mod keys;
mod locks;
mod semaphore;
mod signals;
mod spawning;
mod support;
#[cfg(not(miri))]
mod throttle;
#[cfg(not(miri))]
mod timers;
#[cfg(feature = "tokio")]
mod tokio_parity;
#[cfg(not(miri))]
mod twins;
