//! The internal lock. It is held for a few pointer moves, and never while foreign code runs.

#[cfg_attr(feature = "std", path = "os.rs")]
#[cfg_attr(all(not(feature = "std"), feature = "critical-section"), path = "critical.rs")]
#[cfg_attr(not(any(feature = "std", feature = "critical-section")), path = "spin.rs")]
mod chosen;

pub(crate) use chosen::Lock;
