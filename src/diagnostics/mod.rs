//! Says why a program is stuck or slow: who waits and who holds, by `file:line`.
//!
//! It covers every primitive that can wait, and is meant to stay on in production. The [guide](crate::guide::diagnostics)
//! says how to read the reports, and what they cost.
//!
//! ```
//! use baton_sync::diagnostics;
//! use std::time::Duration;
//!
//! // Once, at the start of the program.
//! diagnostics::watch_hangs(Duration::from_secs(5), |stall| eprintln!("{stall}"));
//!
//! // Whenever you want to know which lines make it slow.
//! for row in diagnostics::contention().iter().take(10) {
//!     println!("{row}");
//! }
//! ```
//!
//! # Which line is named
//!
//! A waiter or a holder is named by the line that called `lock`, `acquire`, `send` or their kin, and a sender or a wait
//! group's handle by the line that made or cloned it. Mapping a guard or splitting a permit keeps that line, and an upgrade
//! or a downgrade names its own. A stream, a sink, a `PollSemaphore` and a `oneshot` are named by the line that made them,
//! and a request from middleware by the line that built its throttle.
//!
//! # Ages
//!
//! Times are real, and do not follow `tokio::time::pause`. A waiter's age is exact. Someone who holds without having waited
//! reads no clock, so its age is counted from the last look that a watching thread took before it began. With no such
//! thread, it is counted from when others began to wait.
//!
//! # WebAssembly
//!
//! On `wasm32-unknown-unknown` the functions here panic without the `wasm-bindgen` feature. With it, a watch runs on
//! JavaScript's event loop in place of a thread, and does not keep node from exiting.
//!
//! # Memory
//!
//! Primitives grow by eight words, guards and senders by two, and futures by three. Constructors stay `const`, but a primitive has a destructor,
//! so `const` code cannot drop one. About half a megabyte of static tables has room for 32 holders on each thread, some
//! 2,000 waiters at 250 primitives, and 500 lines. Beyond that, records are allocated, and freed as they end. The record of a
//! forgotten guard or future stays until its primitive is dropped, which then takes time in proportion to all records. That of a
//! forgotten `Notified` that was enabled and found a notification waiting stays for good.

#![forbid(unsafe_code)]

mod cause;
mod claim;
mod clock;
mod contention;
mod holders;
mod hooks;
mod queues;
mod record;
mod slab;
mod snapshot;
mod stall;
mod totals;
mod watch;

use std::time::Duration;
use std::vec::Vec;

pub use cause::Cause;
pub(crate) use claim::{Claim, Kind, Probe};
#[cfg(feature = "metrics")]
pub use contention::export_contention;
pub use contention::{Contention, contention};
pub(crate) use hooks::{Entry, Notice, Primitive, Rendezvous};
pub(crate) use record::{Origin, Site};
use snapshot::Scope;
pub use stall::{Participant, Stall};
pub use watch::{Watch, watch, watch_hangs};

/// Returns one [`Stall`] for each primitive at which a wait, or a grant that nobody has polled, has lasted at least
/// `longer_than`, or at which waiters have come and gone for that long and none was served. The longest comes first.
///
/// A healthy program has stalls too, such as its idle workers. [`Stall::is_hang`] tells them apart. A guard that is held for
/// long is no stall while nobody waits.
pub fn stalls(longer_than: Duration) -> Vec<Stall> {
    crate::time::require_clock();
    let mut stalls = Stall::all(longer_than, Scope::Stalls);
    stalls.retain(|stall| stall.is_current);
    stalls
}
