//! Guards that stand for a `&mut T`.

use core::marker::PhantomData;
use core::ops::DerefMut;
use core::panic::RefUnwindSafe;
use core::ptr::NonNull;

use super::hold::Mode;
use super::{Access, Hold, LockHandle, MapHandle, acts_as_its_data};
use crate::diagnostics::Entry;

/// Marks an [`ExclusiveGuard`] that reaches all of its lock's data.
#[derive(Debug)]
pub enum Whole {}

/// Marks an [`ExclusiveGuard`] that has been narrowed to a part of its lock's data.
#[derive(Debug)]
pub enum Mapped {}

enum Write {}

impl Mode for Write {
    const ACCESS: Access = Access::Write;
}

/// Sole access to a `T` under a mutex or an RW lock, until dropped.
///
/// This is the type behind [`MutexGuard`](crate::MutexGuard),
/// [`RwLockWriteGuard`](crate::RwLockWriteGuard) and their owned and mapped forms. It is `Send` or
/// `Sync` when both `H` and `&mut T` are. A panic while it is held unlocks, and poisons nothing.
///
/// Like `&mut T` it is invariant in `T`, or it could store a short-lived reference in long-lived data.
#[must_use = "if unused the lock is released at once"]
#[clippy::has_significant_drop]
pub struct ExclusiveGuard<H: LockHandle, T: ?Sized, K = Whole> {
    hold: Hold<H, Write>,
    pub(super) data: NonNull<T>,
    invariant: PhantomData<(*mut T, K)>,
}

// SAFETY: the guard is a handle and a `&mut T`, and any thread may unlock.
unsafe impl<H: LockHandle + Send, T: ?Sized + Send, K> Send for ExclusiveGuard<H, T, K> {}
// SAFETY: a shared guard gives `&H` and `&T`.
unsafe impl<H: LockHandle + Sync, T: ?Sized + Sync, K> Sync for ExclusiveGuard<H, T, K> {}

// A shared guard gives only `&T`, whatever its handle could reach.
impl<H: LockHandle, T: ?Sized + RefUnwindSafe, K> RefUnwindSafe for ExclusiveGuard<H, T, K> {}

acts_as_its_data!(ExclusiveGuard<H, T, K>);

impl<H: LockHandle, T: ?Sized, K> DerefMut for ExclusiveGuard<H, T, K> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard's hold keeps the data alive, and shuts out everyone else.
        unsafe { self.data.as_mut() }
    }
}

impl<H: LockHandle, T: ?Sized, K> ExclusiveGuard<H, T, K> {
    /// # Safety
    /// The caller holds the lock for writing, and hands that over. `data` is what the lock guards.
    #[inline]
    pub(crate) unsafe fn new(handle: H, data: NonNull<T>, entry: Entry) -> Self {
        // SAFETY: as the caller promises.
        Self { hold: unsafe { Hold::new(handle, entry) }, data, invariant: PhantomData }
    }

    pub(crate) fn handle(this: &Self) -> &H {
        this.hold.handle()
    }

    /// Leaves the lock held, and the caller responsible for it.
    pub(crate) fn into_handle(this: Self) -> H {
        this.hold.into_handle()
    }

    /// The guard for all of the same data, as a mapped one.
    pub(crate) fn into_mapped_whole(this: Self) -> ExclusiveGuard<H::Mapped, T, Mapped> {
        let hold = this.hold.into_mapped();
        ExclusiveGuard { hold, data: this.data, invariant: PhantomData }
    }

    /// Narrows the guard to a part of its data. If `f` panics, the lock is released.
    ///
    /// This is an associated function, so that it hides no method of `T`. For an owned guard, `f`
    /// [must not lead to a borrow from outside the lock](MapHandle#owned-guards).
    ///
    /// ```
    /// use baton_sync::{Mutex, MutexGuard};
    ///
    /// let pair = Mutex::new((1, 2));
    /// *MutexGuard::map(pair.try_lock().unwrap(), |pair| &mut pair.1) += 1;
    /// assert_eq!(pair.into_inner(), (1, 3));
    /// ```
    pub fn map<U: ?Sized, F>(this: Self, f: F) -> ExclusiveGuard<H::Output, U, Mapped>
    where
        H: MapHandle<T, U>,
        F: FnOnce(&mut T) -> &mut U,
    {
        Self::try_map(this, |data| Some(f(data))).unwrap_or_else(|_| unreachable!())
    }

    /// [`map`](Self::map), with its [limit for owned guards](MapHandle#owned-guards), but gives the guard back if `f`
    /// returns `None`.
    pub fn try_map<U: ?Sized, F>(
        mut this: Self,
        f: F,
    ) -> Result<ExclusiveGuard<H::Output, U, Mapped>, Self>
    where
        H: MapHandle<T, U>,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(NonNull::from) else { return Err(this) };
        Ok(ExclusiveGuard { hold: this.hold.into_output(), data, invariant: PhantomData })
    }
}

/// An exclusive guard is invariant in its data:
///
/// ```compile_fail
/// # use baton_sync::MutexGuard;
/// fn shorten<'a>(guard: MutexGuard<'a, &'static str>) -> MutexGuard<'a, &'a str> { guard }
/// ```
/// ```compile_fail
/// # use baton_sync::MappedMutexGuard;
/// fn shorten<'a>(guard: MappedMutexGuard<'a, &'static str>) -> MappedMutexGuard<'a, &'a str> { guard }
/// ```
/// ```compile_fail
/// # use baton_sync::OwnedRwLockMappedWriteGuard as Guard;
/// fn shorten<'a>(guard: Guard<(), &'static str>, _: &'a ()) -> Guard<(), &'a str> { guard }
/// ```
///
/// Its own lifetime can be shortened:
///
/// ```
/// # use baton_sync::MappedMutexGuard;
/// fn shorten<'a>(guard: MappedMutexGuard<'static, &'static str>) -> MappedMutexGuard<'a, &'static str> { guard }
/// ```
#[cfg(doctest)]
struct Variance;
