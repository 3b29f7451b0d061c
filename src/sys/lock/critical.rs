//! On bare metal: a critical section, so that an interrupt handler can release.

use core::cell::RefCell;

pub(crate) struct Lock<T>(critical_section::Mutex<RefCell<T>>);

impl<T> Lock<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(critical_section::Mutex::new(RefCell::new(value)))
    }

    #[inline]
    pub(crate) fn with<O>(&self, section: impl FnOnce(&mut T) -> O) -> O {
        critical_section::with(|token| section(&mut self.0.borrow_ref_mut(token)))
    }
}

// As with the other lock, so that turning a feature on takes no auto trait away.
impl<T> core::panic::UnwindSafe for Lock<T> {}
impl<T> core::panic::RefUnwindSafe for Lock<T> {}
