//! The guards of the mutex and the RW lock, written once.
//!
//! A guard is a pointer to data plus a [`Hold`] on the lock. It is generic over its handle `H`, which
//! borrows the lock or owns an `Arc` of it. So its auto traits are those of the handle and of the `&T` or `&mut T`
//! that it stands for, and it has no destructor of its own.

mod exclusive;
mod handle;
mod hold;
#[cfg(doctest)]
mod lifetimes;
mod shared;

use core::cell::UnsafeCell;
use core::fmt;
use core::ptr::NonNull;

pub use exclusive::{ExclusiveGuard, Mapped, Whole};
pub(crate) use handle::{Access, Seal, Unlock, raw_of};
pub use handle::{Borrowed, LockHandle, MapHandle};
use hold::Hold;
pub(crate) use hold::Mode;
pub use shared::{Plain, SharedGuard, Upgradable};

/// The lock is held, or others are waiting for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TryLockError(pub(crate) ());

impl fmt::Display for TryLockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("operation would block")
    }
}

impl core::error::Error for TryLockError {}

/// Formats a lock as tokio does, given an attempt to take it.
pub(crate) fn debug_lock(
    name: &str,
    attempt: Result<impl fmt::Debug, TryLockError>,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    match attempt {
        Ok(guard) => f.debug_struct(name).field("data", &guard).finish(),
        Err(_) => f.debug_struct(name).field("data", &format_args!("<locked>")).finish(),
    }
}

/// Where a guard points.
#[inline]
pub(crate) fn data_of<T: ?Sized>(cell: &UnsafeCell<T>) -> NonNull<T> {
    // SAFETY: a pointer made from a reference is not null.
    unsafe { NonNull::new_unchecked(cell.get()) }
}

/// Implements `Deref` for a guard, and formats it as its data.
macro_rules! acts_as_its_data {
    ($guard:ident<H, T, K $(: $kind:path)?>) => {
        impl<H: LockHandle, T: ?Sized, K $(: $kind)?> core::ops::Deref for $guard<H, T, K> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: the guard's hold keeps the data alive, and shuts out every other writer.
                unsafe { self.data.as_ref() }
            }
        }

        acts_as_its_data!(@format Debug, $guard $(, $kind)?);
        acts_as_its_data!(@format Display, $guard $(, $kind)?);
    };
    (@format $format:ident, $guard:ident $(, $kind:path)?) => {
        impl<H: LockHandle, T: ?Sized + core::fmt::$format, K $(: $kind)?> core::fmt::$format for $guard<H, T, K> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}
use acts_as_its_data;
