//! Atomics, cells and the internal lock, from `std`, `core`, `portable-atomic` or loom.
//!
//! Everything above imports them from here, so loom explores the code that ships.

mod backoff;
mod cell;
mod coop;
mod lock;
mod unwind;

pub(crate) use backoff::Backoff;
#[cfg(feature = "alloc")]
pub(crate) use backoff::retry_until;
pub(crate) use cell::{Cell, UnsafeCell};
#[cfg(feature = "std")]
pub(crate) use coop::has_budget;
pub(crate) use coop::{Budget, spend_budget};
#[cfg(feature = "alloc")]
pub(crate) use coop::{poll_off_budget, within_budget};
pub(crate) use lock::Lock;
pub(crate) use unwind::run_to_end;

#[cfg(all(any(target_has_atomic = "ptr", not(feature = "portable-atomic")), not(baton_loom)))]
pub(crate) use core::sync::atomic;
#[cfg(baton_loom)]
pub(crate) use loom::sync::atomic;
#[cfg(all(not(target_has_atomic = "ptr"), feature = "portable-atomic"))]
pub(crate) use portable_atomic as atomic;

#[cfg(all(not(target_has_atomic = "ptr"), not(feature = "portable-atomic")))]
compile_error!(
    "this target has no compare-and-swap: enable baton-sync's `portable-atomic` feature"
);
#[cfg(all(not(target_has_atomic = "ptr"), feature = "alloc"))]
compile_error!("this target has no `Arc`: turn off baton-sync's default features and `alloc`");

#[cfg(all(feature = "std", not(baton_loom)))]
pub(crate) use std::sync::{RwLock, RwLockReadGuard};

#[cfg(baton_loom)]
pub(crate) use loom::sync::{RwLock, RwLockReadGuard};

/// Whether the internal lock is a critical section, which an interrupt handler never has to wait for.
#[cfg(feature = "alloc")]
pub(crate) const LOCK_MASKS_INTERRUPTS: bool =
    cfg!(all(feature = "critical-section", not(feature = "std")));

/// Whether a thread can sleep until another wakes it.
#[cfg(feature = "std")]
pub(crate) const CAN_BLOCK: bool =
    !cfg!(all(target_family = "wasm", target_os = "unknown", not(target_feature = "atomics")));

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
