//! Holding a lock through a handle.

use core::marker::PhantomData;
use core::mem::ManuallyDrop;

use super::handle::{Access, LockHandle, MapHandle, Seal, Unlock};
use crate::diagnostics::{Claim, Entry};

/// An [`Access`] as a type. Not nameable outside the crate.
pub trait Mode {
    const ACCESS: Access;
}

/// Proof that the lock behind `H` is held in mode `M`. It unlocks on drop, and only then lets go of the handle.
pub(super) struct Hold<H: LockHandle, M: Mode> {
    handle: H,
    entry: Entry,
    mode: PhantomData<M>,
}

impl<H: LockHandle, M: Mode> Hold<H, M> {
    /// # Safety
    /// The caller holds the lock in mode `M`, and hands that over.
    #[inline]
    pub(super) unsafe fn new(handle: H, entry: Entry) -> Self {
        let claim = match M::ACCESS {
            Access::Read => Claim::Read,
            Access::Upgradable => Claim::UpgradableRead,
            Access::Write => Claim::Write,
        };
        let entry = H::Lock::primitive(H::lock(&handle).raw()).hold(entry, claim);
        Self { handle, entry, mode: PhantomData }
    }

    #[inline]
    pub(super) fn handle(&self) -> &H {
        &self.handle
    }

    /// Leaves the lock held, and the caller responsible for it.
    #[inline]
    pub(super) fn into_handle(self) -> H {
        let (handle, mut entry) = self.into_parts();
        H::Lock::primitive(H::lock(&handle).raw()).end(&mut entry);
        handle
    }

    #[inline]
    fn into_parts(self) -> (H, Entry) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is neither dropped nor used again, so each field is moved out once.
        unsafe { (core::ptr::read(&this.handle), core::ptr::read(&this.entry)) }
    }

    /// The same hold, for a mapped guard of all of the data.
    pub(super) fn into_mapped(self) -> Hold<H::Mapped, M> {
        let (handle, entry) = self.into_parts();
        Hold { handle: handle.into_mapped(), entry, mode: PhantomData }
    }

    /// The same hold, for a guard that is mapped from a `T` to a `U`.
    pub(super) fn into_output<T: ?Sized, U: ?Sized>(self) -> Hold<H::Output, M>
    where
        H: MapHandle<T, U>,
    {
        let (handle, entry) = self.into_parts();
        Hold { handle: handle.into_output(Seal), entry, mode: PhantomData }
    }
}

impl<H: LockHandle, M: Mode> Drop for Hold<H, M> {
    #[inline]
    fn drop(&mut self) {
        let raw = H::lock(&self.handle).raw();
        H::Lock::primitive(raw).end(&mut self.entry);
        // SAFETY: this value is the hold.
        unsafe { H::Lock::unlock(raw, M::ACCESS) }
    }
}
