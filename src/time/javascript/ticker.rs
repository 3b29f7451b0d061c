//! Repeats a job on JavaScript's event loop.

use std::fmt;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::time::Duration;

use send_wrapper::SendWrapper;

use super::alarm::Alarm;
use crate::time::now;

/// Dropping this leaves the job running. It does not keep the process alive.
pub(crate) struct Ticker(ManuallyDrop<SendWrapper<Rc<Alarm>>>);

impl Ticker {
    /// Calls `tick` at the event loop's next turn, and then after each `interval` until it returns `false`.
    pub(crate) fn start(interval: Duration, mut tick: impl FnMut() -> bool + 'static) -> Self {
        let alarm = Alarm::start(now(), false, move || tick().then(|| now() + interval));
        Self(ManuallyDrop::new(SendWrapper::new(alarm)))
    }

    /// Ends the job. Unless a tick calls this, the job has been dropped when it returns.
    pub(crate) fn finish(self) {
        drop(ManuallyDrop::into_inner(self.0));
    }
}

impl fmt::Debug for Ticker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticker").finish_non_exhaustive()
    }
}
