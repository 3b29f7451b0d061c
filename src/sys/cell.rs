//! Cells whose every access loom can check.

#[cfg(not(baton_loom))]
pub(crate) use core::cell::Cell;
#[cfg(baton_loom)]
pub(crate) use loom::cell::{Cell, UnsafeCell};

/// [`core::cell::UnsafeCell`], with reads told apart from writes as loom needs them.
#[cfg(not(baton_loom))]
pub(crate) struct UnsafeCell<T>(core::cell::UnsafeCell<T>);

#[cfg(not(baton_loom))]
impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(core::cell::UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    #[inline]
    pub(crate) fn with<O>(&self, read: impl FnOnce(*const T) -> O) -> O {
        read(self.0.get())
    }

    #[inline]
    pub(crate) fn with_mut<O>(&self, write: impl FnOnce(*mut T) -> O) -> O {
        write(self.0.get())
    }
}
