//! Atomics, cells and the internal lock, from `std`, `core` or loom.
//!
//! Everything above imports them from here, so loom explores the code that ships.

mod backoff;
mod cell;
mod coop;
mod lock;
mod unwind;

pub(crate) use backoff::Backoff;
pub(crate) use cell::{Cell, UnsafeCell};
#[cfg(feature = "std")]
pub(crate) use coop::poll_off_budget;
pub(crate) use coop::spend_budget;
pub(crate) use lock::Lock;
pub(crate) use unwind::run_to_end;

#[cfg(not(baton_loom))]
pub(crate) use core::sync::atomic;
#[cfg(baton_loom)]
pub(crate) use loom::sync::atomic;

/// Defines a `const fn`, except under loom, whose types cannot be built in one.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis const fn $($rest:tt)*) => {
        #[cfg(not(baton_loom))]
        $(#[$attribute])* $visibility const fn $($rest)*
        #[cfg(baton_loom)]
        $(#[$attribute])* $visibility fn $($rest)*
    };
}
pub(crate) use const_fn;
