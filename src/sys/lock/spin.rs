//! With neither an OS nor a critical section: a spin lock.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sys::{AtomicBool, Backoff, UnsafeCell, const_fn};

pub(crate) struct Lock<T> {
    /// Taking it (`Acquire`) pairs with the last holder's clearing it (`Release`).
    held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: `held` lets one thread at a time reach the value, so the value is only ever sent.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    const_fn! {
        pub(crate) const fn new(value: T) -> Self {
            Self { held: AtomicBool::new(false), value: UnsafeCell::new(value) }
        }
    }

    #[inline]
    pub(crate) fn with<O>(&self, section: impl FnOnce(&mut T) -> O) -> O {
        struct Unlock<'a>(&'a AtomicBool);

        impl Drop for Unlock<'_> {
            fn drop(&mut self) {
                self.0.store(false, Release);
            }
        }

        let mut backoff = Backoff::new();
        while self.held.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            backoff.pause();
            #[cfg(baton_loom)]
            loom::thread::yield_now();
        }
        let _unlock = Unlock(&self.held);
        // SAFETY: this thread set `held`, and clears it only after the borrow has ended.
        self.value.with_mut(|value| section(unsafe { &mut *value }))
    }
}
