//! Finds out where a program hangs: who waits, who holds, and why.
//!
//! It covers the semaphore, the mutex, the RW lock, the condvar, the channel and the senders of `mpsc`. Call
//! [`watch`](fn@watch) once at the start of the program, or [`stalls`] whenever you want to know. The [pitfalls](crate::guide::pitfalls) show the reports.
//!
//! ```
//! use baton_sync::diagnostics::{self, Cause};
//! use std::time::Duration;
//!
//! diagnostics::watch(Duration::from_secs(5), |stall| {
//!     if stall.cause() != Some(Cause::Idle) {
//!         eprintln!("{stall}");
//!     }
//! });
//! ```
//!
//! # Which line is named
//!
//! A waiter or a holder is named by the line that called `lock`, `acquire`, `send` or their kin. Mapping a guard or
//! splitting a permit keeps that line, and an upgrade or a downgrade names its own. A `PollSemaphore`, a `RecvStream` and a
//! `SendSink` are named by the line that made them. Put `#[track_caller]` on a plain function of yours that wraps one
//! of these calls, and its caller is named instead.
//!
//! A report does not know which task a line ran in. So locks that were taken in opposite orders show as two stalls with
//! no [`Cause`], each with its holder and its waiter.
//!
//! # Cost
//!
//! Each wait, grant, permit, guard and reservation reads the system's clock and takes one of 16 global locks, and takes that
//! lock again when it ends. A plain send or receive that does not wait costs nothing more. Primitives, guards and
//! futures grow by a few words. Constructors stay `const`, but a primitive has a destructor, so `const` code cannot drop one.
//!
//! Each of those locks has static room for 128 waiters and holders, at up to 32 primitives with waiters: about 150 kB in all.
//! Beyond that, records are allocated, and freed as they end. The record of a forgotten guard or future stays until its
//! primitive is dropped.

#![forbid(unsafe_code)]

mod cause;
mod claim;
mod hooks;
mod registry;
mod stall;
mod table;
mod watch;

use std::cmp::Reverse;
use std::time::Duration;
use std::vec::Vec;

pub use cause::Cause;
pub(crate) use claim::{Claim, Kind};
pub(crate) use hooks::{Entry, EntryId, Primitive, Site};
pub use stall::Stall;
pub use watch::{Watch, watch};

/// Returns one [`Stall`] for each primitive at which a wait, or a grant that nobody has polled, has lasted at least
/// `longer_than`. The longest comes first.
///
/// A guard that is held for long is no stall while nobody waits. A receiver or a condvar's waiter that has nothing to
/// do is one, with [`Cause::Idle`]. The time is real, and does not follow `tokio::time::pause`.
pub fn stalls(longer_than: Duration) -> Vec<Stall> {
    let found = registry::snapshots().filter_map(|snapshot| Stall::find(snapshot, longer_than));
    let mut stalls = Vec::from_iter(found);
    stalls.sort_by_key(|stall| Reverse(stall.duration()));
    stalls
}
