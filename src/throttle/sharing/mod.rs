//! What the keys of a keyed throttle share. Like the engine, this is plain data with no waker, lock or clock.
//!
//! Each key has an engine of its own, which knows nothing of the others. Two wrappers around it add the rest:
//!
//! | File | Decides | For |
//! |---|---|---|
//! | `turns.rs` | how a key gets its turn at a shared throttle | `KeyedThrottleBuilder::shared` |
//! | `queue_bound.rs` | how many may wait, over all the keys | `KeyedThrottleBuilder::max_queue` |

mod queue_bound;
#[cfg(all(test, not(baton_loom)))]
mod tests;
mod turns;

pub(super) use queue_bound::{Eviction, Places, QueueBound, WithinBound};
pub(super) use turns::{Proxies, UnderShared};
