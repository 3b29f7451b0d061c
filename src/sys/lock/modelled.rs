//! Under loom, everything above gets loom's own mutex. The real lock has models of its own, and its
//! inner steps would multiply the schedules of every other model without adding an outcome.

pub(crate) struct Lock<T>(loom::sync::Mutex<T>);

impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn with<O>(&self, section: impl FnOnce(&mut T) -> O) -> O {
        section(&mut self.0.lock().unwrap())
    }
}
