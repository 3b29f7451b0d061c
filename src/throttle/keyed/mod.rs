//! A throttle for each key.
//!
//! This module finds a key's throttle, and forgets it again. What the keys have in common is in `throttle::sharing`.

mod builder;
mod handle;
mod shard;
mod sweep;
mod table;

pub use builder::KeyedThrottleBuilder;
pub use handle::KeyedThrottle;
pub(super) use table::Room;
