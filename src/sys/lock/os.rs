//! With `std`: a bounded back-off, then the OS.

#[cfg(baton_loom)]
use loom::sync::{Mutex, MutexGuard};
use std::sync::PoisonError;
#[cfg(not(baton_loom))]
use std::sync::{Mutex, MutexGuard};

use crate::sys::{Backoff, const_fn};

pub(crate) struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    const_fn! {
        pub(crate) const fn new(value: T) -> Self {
            Self(Mutex::new(value))
        }
    }

    #[inline]
    pub(crate) fn with<O>(&self, section: impl FnOnce(&mut T) -> O) -> O {
        let mut guard = self.try_lock().unwrap_or_else(|| self.lock_contended());
        section(&mut guard)
    }

    /// Under loom this always fails: a failed attempt changes nothing, so it would only multiply
    /// the schedules.
    #[inline]
    fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        if cfg!(baton_loom) {
            return None;
        }
        self.0.try_lock().ok()
    }

    #[cold]
    fn lock_contended(&self) -> MutexGuard<'_, T> {
        let mut backoff = Backoff::new();
        while backoff.pause() {
            if let Some(guard) = self.try_lock() {
                return guard;
            }
        }
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
