//! Guards that stand for a `&T`.

use core::ptr::NonNull;

use super::hold::Mode;
use super::{Access, Hold, LockHandle, MapHandle, acts_as_its_data};
use crate::diagnostics::Entry;

/// Marks a [`SharedGuard`] that only reads.
#[derive(Debug)]
pub enum Plain {}

impl Mode for Plain {
    const ACCESS: Access = Access::Read;
}

/// Marks a [`SharedGuard`] that can become a write guard.
#[derive(Debug)]
pub enum Upgradable {}

impl Mode for Upgradable {
    const ACCESS: Access = Access::Upgradable;
}

/// Read access to a `T` under an RW lock, until dropped.
///
/// This is the type behind [`RwLockReadGuard`](crate::RwLockReadGuard),
/// [`RwLockUpgradableReadGuard`](crate::RwLockUpgradableReadGuard) and their owned forms. It is `Send`
/// or `Sync` when both `H` and `&T` are.
#[must_use = "if unused the lock is released at once"]
#[clippy::has_significant_drop]
pub struct SharedGuard<H: LockHandle, T: ?Sized, K: Mode = Plain> {
    hold: Hold<H, K>,
    pub(super) data: NonNull<T>,
}

// SAFETY: the guard is a handle and a `&T`, and any thread may unlock.
unsafe impl<H: LockHandle + Send, T: ?Sized + Sync, K: Mode> Send for SharedGuard<H, T, K> {}
// SAFETY: a shared guard gives `&H` and `&T`.
unsafe impl<H: LockHandle + Sync, T: ?Sized + Sync, K: Mode> Sync for SharedGuard<H, T, K> {}

acts_as_its_data!(SharedGuard<H, T, K: Mode>);

impl<H: LockHandle, T: ?Sized, K: Mode> SharedGuard<H, T, K> {
    /// # Safety
    /// The caller holds the lock in mode `K`, and hands that over. `data` stays valid and unwritten
    /// while the lock is held so.
    #[inline]
    pub(crate) unsafe fn new(handle: H, data: NonNull<T>, entry: Entry) -> Self {
        // SAFETY: as the caller promises.
        Self { hold: unsafe { Hold::new(handle, entry) }, data }
    }

    pub(crate) fn handle(this: &Self) -> &H {
        this.hold.handle()
    }

    /// Leaves the lock held, and the caller responsible for it.
    pub(crate) fn into_handle(this: Self) -> H {
        this.hold.into_handle()
    }
}

impl<H: LockHandle, T: ?Sized> SharedGuard<H, T> {
    /// Narrows the guard to a part of its data. If `f` panics, the lock is released.
    ///
    /// This is an associated function, so that it hides no method of `T`. For an owned guard, `f`
    /// [must not lead to a borrow from outside the lock](MapHandle#owned-guards).
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> SharedGuard<H::Output, U>
    where
        H: MapHandle<T, U>,
        F: FnOnce(&T) -> &U,
    {
        Self::try_map(this, |data| Some(f(data))).unwrap_or_else(|_| unreachable!())
    }

    /// [`map`](Self::map), with its [limit for owned guards](MapHandle#owned-guards), but gives the guard back if `f`
    /// returns `None`.
    pub fn try_map<F, U: ?Sized>(this: Self, f: F) -> Result<SharedGuard<H::Output, U>, Self>
    where
        H: MapHandle<T, U>,
        F: FnOnce(&T) -> Option<&U>,
    {
        let Some(data) = f(&this).map(NonNull::from) else { return Err(this) };
        Ok(SharedGuard { data, hold: this.hold.into_output() })
    }
}
