//! The shell around the [engine](super::engine): the clock, the lock, the timer and the wakers.
//!
//! Every operation has the same three steps:
//!
//! 1. It reads the clock. A clock is foreign code, so that is done before the lock is taken.
//! 2. Under the lock it hands the engine the time and the event, and turns the engine's effects into [`Actions`].
//! 3. Outside the lock it performs those: it wakes tasks, sets the timer, and tells other keys.
//!
//! | File | Holds |
//! |---|---|
//! | `state.rs` | the [`Driver`], and what its lock guards |
//! | `requests.rs`, `control.rs` | the operations: a request's and a permit's, and the rest |
//! | `update.rs`, `effects.rs` | step 2. `keys.rs` adds the locks that a key needs. |
//! | `perform.rs` | step 3 |
//! | `timer.rs`, `sleep.rs` | when the timer must be set, and how it is set and fires |
//! | `clock.rs` | the clock, read as nanoseconds |
//! | `records.rs` | what `diagnostics` is told |
//!
//! Locks nest in one order: a key's, the shared throttle's, the queue bound's.

mod clock;
mod control;
mod effects;
mod keys;
mod perform;
mod records;
mod requests;
mod sleep;
mod state;
mod timer;
mod update;

pub(super) use clock::Timeline;
pub(super) use records::Records;
pub(super) use requests::{Charges, Level};
pub(super) use state::{Actions, Config, Driver, KeyGroup};
