//! The internal lock. It is held for a few pointer moves, or until the ends of a ring are given back, and never
//! while foreign code runs. The exception is the lock of one slot of `broadcast`, under which its value is cloned.

#[cfg(all(feature = "critical-section", not(feature = "std")))]
mod critical;
#[cfg(any(feature = "std", not(feature = "critical-section")))]
#[cfg_attr(baton_loom, allow(dead_code, reason = "only its own models use it"))]
mod flag;
#[cfg(baton_loom)]
mod modelled;
#[cfg(feature = "std")]
#[cfg_attr(baton_loom, allow(dead_code, reason = "only the lock's own models use it"))]
#[cfg_attr(any(all(loom, not(baton_loom)), target_family = "wasm"), path = "yielding.rs")]
mod sleep;

#[cfg(all(feature = "critical-section", not(feature = "std")))]
pub(crate) use critical::Lock;
#[cfg(all(any(feature = "std", not(feature = "critical-section")), not(baton_loom)))]
pub(crate) use flag::Lock;
#[cfg(baton_loom)]
pub(crate) use modelled::Lock;
