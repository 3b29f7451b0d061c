//! The RW lock's guards under tokio's names, and the moves between them.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::ptr::NonNull;

use super::baton::Want;
use super::{RawRwLock, RwLock};
use crate::diagnostics::Entry;
use crate::guard::{
    Access, Borrowed, ExclusiveGuard, LockHandle, MapHandle, Mapped, Mode, Seal, SharedGuard,
    Unlock, Upgradable, data_of,
};

/// Holds an [`RwLock`] for reading until dropped. The methods are [`SharedGuard`]'s.
pub type RwLockReadGuard<'a, T> = SharedGuard<Borrowed<'a, RawRwLock, T>, T>;

/// Holds an [`RwLock`] for reading, with the sole right to upgrade. The methods are [`SharedGuard`]'s.
pub type RwLockUpgradableReadGuard<'a, T> = SharedGuard<&'a RwLock<T>, T, Upgradable>;

/// Holds an [`RwLock`] for writing until dropped. The methods are [`ExclusiveGuard`]'s.
pub type RwLockWriteGuard<'a, T> = ExclusiveGuard<&'a RwLock<T>, T>;

/// An [`RwLockWriteGuard`] that was narrowed to a part of the data.
///
/// It cannot be downgraded. The closure that mapped it had `&mut T`, so it may point at something that
/// other readers could change, such as the inside of a `RefCell` or a mutex.
pub type RwLockMappedWriteGuard<'a, T> = ExclusiveGuard<Borrowed<'a, RawRwLock, T>, T, Mapped>;

/// An [`RwLockReadGuard`] that keeps its lock alive, and reaches a `U` within the data.
#[cfg(feature = "alloc")]
pub type OwnedRwLockReadGuard<T, U = T> = SharedGuard<Arc<RwLock<T>>, U>;

/// An [`RwLockUpgradableReadGuard`] that keeps its lock alive.
#[cfg(feature = "alloc")]
pub type OwnedRwLockUpgradableReadGuard<T> = SharedGuard<Arc<RwLock<T>>, T, Upgradable>;

/// An [`RwLockWriteGuard`] that keeps its lock alive.
#[cfg(feature = "alloc")]
pub type OwnedRwLockWriteGuard<T> = ExclusiveGuard<Arc<RwLock<T>>, T>;

/// An [`OwnedRwLockWriteGuard`] that was narrowed to a `U` within the data.
#[cfg(feature = "alloc")]
pub type OwnedRwLockMappedWriteGuard<T, U = T> = ExclusiveGuard<Arc<RwLock<T>>, U, Mapped>;

/// # Safety
/// The caller holds `lock` for reading, and hands that over.
#[inline]
pub(super) unsafe fn read_guard<H: LockHandle<Target = RwLock<T>>, T: ?Sized>(
    lock: H,
    entry: Entry,
) -> SharedGuard<H::Mapped, T> {
    let data = data_of(&lock.data);
    // SAFETY: as the caller promises.
    unsafe { SharedGuard::new(lock.into_mapped(), data, entry) }
}

/// # Safety
/// The caller holds `lock` for an upgradable read, and hands that over.
#[inline]
pub(super) unsafe fn upgradable_guard<H: LockHandle<Target = RwLock<T>>, T: ?Sized>(
    lock: H,
    entry: Entry,
) -> SharedGuard<H, T, Upgradable> {
    let data = data_of(&lock.data);
    // SAFETY: as the caller promises.
    unsafe { SharedGuard::new(lock, data, entry) }
}

/// # Safety
/// The caller holds `lock` for writing, and hands that over.
#[inline]
pub(super) unsafe fn write_guard<H: LockHandle<Target = RwLock<T>>, T: ?Sized>(
    lock: H,
    entry: Entry,
) -> ExclusiveGuard<H, T> {
    let data = data_of(&lock.data);
    // SAFETY: as the caller promises.
    unsafe { ExclusiveGuard::new(lock, data, entry) }
}

/// Steps down from `from` to the mode of `guard`, which is made first so that it unlocks if a waker panics.
///
/// # Safety
/// `guard` was made from a hold of `from`, which is more than its own mode.
unsafe fn downgraded<H, T: ?Sized, K: Mode>(
    from: Access,
    lock: &RawRwLock,
    guard: SharedGuard<H, T, K>,
) -> SharedGuard<H, T, K>
where
    H: LockHandle,
{
    // SAFETY: as the caller promises.
    unsafe { lock.downgrade(from, K::ACCESS) };
    guard
}

macro_rules! write_guard_methods {
    ([$($generics:tt)*] $handle:ty, $mapped:ty, $output:ty) => {
        /// The write guards of an [`RwLock`]. No downgrade lets a writer in between.
        impl<$($generics)*> ExclusiveGuard<$handle, T> {
            /// Becomes a read guard, and lets in the readers that the policy allows.
            #[track_caller]
            pub fn downgrade(self) -> SharedGuard<$mapped, T> {
                let lock = Self::into_handle(self);
                // SAFETY: the write was ours.
                unsafe { downgraded(Access::Write, &lock.raw, read_guard(lock.clone(), Entry::caller())) }
            }

            /// [`downgrade`](Self::downgrade), to a part of the data. If `f` panics, the lock is released.
            ///
            /// For an owned guard, `f` [must not lead to a borrow from outside the lock](MapHandle#owned-guards).
            #[track_caller]
            pub fn downgrade_map<F, U: ?Sized>(this: Self, f: F) -> SharedGuard<$output, U>
            where
                $handle: MapHandle<T, U>,
                F: FnOnce(&T) -> &U,
            {
                Self::try_downgrade_map(this, |data| Some(f(data))).unwrap_or_else(|_| unreachable!())
            }

            /// [`downgrade_map`](Self::downgrade_map), with its [limit for owned guards](MapHandle#owned-guards), but
            /// gives the write guard back if `f` returns `None`.
            #[track_caller]
            pub fn try_downgrade_map<F, U: ?Sized>(
                this: Self,
                f: F,
            ) -> Result<SharedGuard<$output, U>, Self>
            where
                $handle: MapHandle<T, U>,
                F: FnOnce(&T) -> Option<&U>,
            {
                let Some(data) = f(&this).map(NonNull::from) else { return Err(this) };
                let lock = Self::into_handle(this);
                // SAFETY: the write was ours, and `data` was reached through `&T`, as any reader could.
                // `MapHandle` makes it outlive the guard.
                Ok(unsafe {
                    let guard = SharedGuard::new(lock.clone().into_output(Seal), data, Entry::caller());
                    downgraded(Access::Write, &lock.raw, guard)
                })
            }

            /// Becomes an upgradable read guard, and lets in the plain readers that the policy allows.
            #[track_caller]
            pub fn downgrade_to_upgradable(self) -> SharedGuard<$handle, T, Upgradable> {
                let lock = Self::into_handle(self);
                // SAFETY: the write was ours.
                unsafe { downgraded(Access::Write, &lock.raw, upgradable_guard(lock.clone(), Entry::caller())) }
            }

            /// Becomes a mapped guard for the whole of the data.
            pub fn into_mapped(this: Self) -> ExclusiveGuard<$mapped, T, Mapped> {
                Self::into_mapped_whole(this)
            }
        }
    };
}

// Rustdoc does not read the bound, and would list these under the mutex's guards too. So it is shown each handle.
#[cfg(not(doc))]
write_guard_methods!([H: LockHandle<Target = RwLock<T>>, T: ?Sized] H, H::Mapped, H::Output);
#[cfg(doc)]
write_guard_methods!(['a, T: ?Sized] &'a RwLock<T>, Borrowed<'a, RawRwLock, T>, Borrowed<'a, RawRwLock, U>);
#[cfg(all(doc, feature = "alloc"))]
write_guard_methods!([T: ?Sized] Arc<RwLock<T>>, Arc<RwLock<T>>, Arc<RwLock<T>>);

/// The upgradable read guards of an [`RwLock`].
impl<H: LockHandle<Target = RwLock<T>, Data = T>, T: ?Sized> SharedGuard<H, T, Upgradable> {
    /// Becomes a write guard if there is no other reader, and otherwise gives this guard back.
    #[track_caller]
    pub fn try_upgrade(self) -> Result<ExclusiveGuard<H, T>, Self> {
        if !Self::handle(&self).raw.try_take(Want::Upgrade) {
            return Err(self);
        }
        // SAFETY: this guard's read has just become the write.
        Ok(unsafe { write_guard(Self::into_handle(self), Entry::caller()) })
    }

    /// [`upgrade`](Self::upgrade), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_upgrade(self) -> ExclusiveGuard<H, T> {
        crate::blocking::block_on(self.upgrade())
    }

    /// Becomes a plain read guard, so that another upgradable read can start.
    #[track_caller]
    pub fn downgrade(self) -> SharedGuard<H::Mapped, T> {
        let lock = Self::into_handle(self);
        // SAFETY: the upgradable read was ours.
        unsafe {
            downgraded(Access::Upgradable, &lock.raw, read_guard(lock.clone(), Entry::caller()))
        }
    }
}

#[cfg(feature = "alloc")]
impl<T: ?Sized, U: ?Sized, K: Mode> SharedGuard<Arc<RwLock<T>>, U, K> {
    /// The lock that is held.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        Self::handle(this)
    }
}

#[cfg(feature = "alloc")]
impl<T: ?Sized, U: ?Sized, K> ExclusiveGuard<Arc<RwLock<T>>, U, K> {
    /// The lock that is held.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        Self::handle(this)
    }
}

impl<T: ?Sized> Unlock for RwLock<T> {
    type Data = T;
    type Raw = RawRwLock;

    #[inline]
    fn raw(&self) -> &RawRwLock {
        &self.raw
    }
}

/// A mapped guard cannot be downgraded:
///
/// ```compile_fail,E0599
/// # use baton_sync::{RwLock, RwLockWriteGuard};
/// let lock = RwLock::new(1);
/// let _ = RwLockWriteGuard::map(lock.try_write().unwrap(), |data| data).downgrade();
/// ```
/// ```compile_fail,E0599
/// # use baton_sync::{OwnedRwLockWriteGuard, RwLock};
/// let lock = std::sync::Arc::new(RwLock::new(1));
/// let _ = OwnedRwLockWriteGuard::map(lock.try_write_owned().unwrap(), |data| data).downgrade();
/// ```
#[cfg(doctest)]
struct NoDowngradeAfterMap;
