//! The one waiting mechanism: FIFO lines of pinned waiters, and the hand-off.
//!
//! A primitive is a [`Monitor`] with its own [`Rule`]. Its futures each hold a [`Waiter`]. Under the
//! monitor's lock the rule sees its [`Line`]s and picks who goes; the picked waiters are woken after
//! the lock is released. No use of this interface can corrupt a list.
//!
//! # Why the pointers are valid
//!
//! A node is *shared* from the moment it is linked until its `done` flag is set, or its owner
//! unlinks it. Every `unsafe` block in this module rests on three invariants:
//!
//! 1. **A shared node is alive and stays put.** It lives in a pinned `Waiter`, whose destructor
//!    ends the sharing before the memory can go. A leaked waiter leaks its node too.
//! 2. **A shared node is written only under its monitor's lock.** The waiter remembers that
//!    monitor, and owns the handle that keeps it alive.
//! 3. **Setting `done` is the last touch.** From then on the node is its owner's alone.

mod chosen;
#[cfg(feature = "alloc")]
mod handle;
mod list;
mod monitor;
mod node;
#[cfg(all(test, feature = "std", not(baton_loom)))]
mod tests;
mod waiter;
mod word;

#[cfg(feature = "alloc")]
pub(crate) use handle::Handle;
pub(crate) use monitor::{Line, Lines, Monitor, Rule};
pub(crate) use node::Verdict;
pub(crate) use waiter::{Arrival, Waiter, named_future};
pub(crate) use word::{QUEUED, Word};
