//! How a guard reaches its lock, and what that lets it be mapped to.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::fmt;
use core::marker::PhantomData;
use core::ops::Deref;

use crate::diagnostics::Primitive;

/// The ways to hold a lock. A mutex knows only `Write`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Upgradable,
    Write,
}

/// A lock as its guards see it. Not nameable outside the crate, so nobody else can implement or call it.
pub trait Unlock {
    type Data: ?Sized;
    /// The lock without its data.
    type Raw: Unlock<Raw = Self::Raw> + 'static;

    fn raw(&self) -> &Self::Raw;

    #[inline]
    fn primitive(raw: &Self::Raw) -> &Primitive {
        Self::Raw::primitive(raw)
    }

    /// # Safety
    /// The caller holds `access`, and gives it up.
    #[inline]
    unsafe fn unlock(raw: &Self::Raw, access: Access) {
        // SAFETY: as the caller promises.
        unsafe { Self::Raw::unlock(raw, access) }
    }
}

/// What the crate does with a [`LockHandle`]. Not nameable outside it, which seals that trait.
pub trait Sealed {
    type Lock: Unlock + ?Sized;

    fn lock(handle: &Self) -> &Self::Lock;
}

macro_rules! seal {
    ([$($generics:tt)*] $handle:ty) => {
        impl<$($generics)*> Sealed for $handle {
            type Lock = L;

            #[inline]
            fn lock(handle: &Self) -> &L {
                handle
            }
        }
    };
}

seal!([L: Unlock + ?Sized] &L);
seal!([L: Unlock, T: ?Sized] Borrowed<'_, L, T>);
#[cfg(feature = "alloc")]
seal!([L: Unlock + ?Sized] Arc<L>);

/// How a guard reaches its lock: a reference, an `Arc` or a [`Borrowed`]. This trait is sealed.
pub trait LockHandle: Deref + Clone + Sealed {
    /// What the lock guards.
    ///
    /// Futures take it from here and not from a parameter of their own. The compiler cannot always see
    /// that two mentions of a type with a lifetime in it agree, and would then deny that a task is `Send`.
    type Data: ?Sized;

    /// The handle of a read guard, or of a mapped guard for all of the data. A reference becomes a [`Borrowed`], and an
    /// `Arc` stays as it is.
    type Mapped: LockHandle;

    #[doc(hidden)]
    fn into_mapped(self) -> Self::Mapped;
}

/// A handle whose guard can be mapped from a `T` to a `U`. This trait is sealed.
///
/// The closure that maps a guard may return any reference that lives as long as the lifetimes in `T` and `U` do. So a
/// handle that borrows its lock for `'a` has this trait only if both `T` and `U` outlive `'a`.
///
/// Name it to map borrowed and owned guards alike:
///
/// ```
/// use baton_sync::generic::{MapHandle, SharedGuard};
///
/// fn as_text<H: MapHandle<String, str>>(guard: SharedGuard<H, String>) -> SharedGuard<H::Output, str> {
///     SharedGuard::map(guard, String::as_str)
/// }
///
/// let lock = std::sync::Arc::new(baton_sync::RwLock::new(String::from("text")));
/// assert_eq!(&*as_text(lock.try_read().unwrap()), "text");
/// assert_eq!(&*as_text(lock.try_read_owned().unwrap()), "text");
/// ```
///
/// # Owned guards
///
/// An owned guard has no lifetime to hold `T` and `U` to, so for it the compiler checks nothing, just as with tokio's.
/// Never map an owned guard to a borrow from outside its lock, whether the closure has captured that borrow or finds it
/// stored where an earlier map led. The guard could outlive the borrow, and safe code could then reach freed memory.
/// A closure that only picks a field or an element of the lock's data is always sound.
pub trait MapHandle<T: ?Sized, U: ?Sized>: LockHandle {
    /// The handle of the mapped guard.
    type Output: LockHandle;

    #[doc(hidden)]
    fn into_output(self, _: Seal) -> Self::Output;
}

/// Not nameable outside the crate, so nobody else can implement a method that takes it.
#[derive(Debug)]
pub struct Seal;

/// The handle of a guard that borrows the lock `L` for `'a`, and points at a `T`.
///
/// Like `&'a T`, it is a type only if `T` outlives `'a`. Generic code that is given such a guard may therefore map it
/// without stating that bound.
pub struct Borrowed<'a, L, T: ?Sized + 'a>(&'a L, PhantomData<fn() -> &'a T>);

impl<L, T: ?Sized> Deref for Borrowed<'_, L, T> {
    type Target = L;

    #[inline]
    fn deref(&self) -> &L {
        self.0
    }
}

impl<L, T: ?Sized> Clone for Borrowed<'_, L, T> {
    fn clone(&self) -> Self {
        Self(self.0, PhantomData)
    }
}

impl<L: fmt::Debug, T: ?Sized> fmt::Debug for Borrowed<'_, L, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<'a, L: Unlock + ?Sized> LockHandle for &'a L {
    type Data = L::Data;
    type Mapped = Borrowed<'a, L::Raw, L::Data>;

    fn into_mapped(self) -> Self::Mapped {
        Borrowed(self.raw(), PhantomData)
    }
}

impl<'a, L: Unlock<Data = T> + ?Sized, T: ?Sized + 'a, U: ?Sized + 'a> MapHandle<T, U> for &'a L {
    type Output = Borrowed<'a, L::Raw, U>;

    fn into_output(self, _: Seal) -> Self::Output {
        Borrowed(self.raw(), PhantomData)
    }
}

impl<L: Unlock, T: ?Sized> LockHandle for Borrowed<'_, L, T> {
    type Data = T;
    type Mapped = Self;

    fn into_mapped(self) -> Self {
        self
    }
}

impl<'a, L: Unlock, T: ?Sized + 'a, U: ?Sized + 'a> MapHandle<T, U> for Borrowed<'a, L, T> {
    type Output = Borrowed<'a, L, U>;

    fn into_output(self, _: Seal) -> Self::Output {
        Borrowed(self.0, PhantomData)
    }
}

#[cfg(feature = "alloc")]
impl<L: Unlock + ?Sized> LockHandle for Arc<L> {
    type Data = L::Data;
    type Mapped = Self;

    fn into_mapped(self) -> Self {
        self
    }
}

#[cfg(feature = "alloc")]
impl<L: Unlock + ?Sized, T: ?Sized, U: ?Sized> MapHandle<T, U> for Arc<L> {
    type Output = Self;

    fn into_output(self, _: Seal) -> Self {
        self
    }
}

/// The lock behind a handle, without its data.
#[inline]
pub(crate) fn raw_of<H: Deref<Target: Unlock>>(handle: &H) -> &<H::Target as Unlock>::Raw {
    handle.raw()
}
