//! Waiting for throttles to fall idle.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::vec::Vec;

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::driver::Driver;
use crate::future::Acquire;
use crate::{OwnedSemaphorePermit, Semaphore};

pin_project! {
    /// The future of [`Throttle::idle`](super::Throttle::idle). It borrows nothing.
    #[must_use = "futures do nothing unless polled"]
    pub struct Idle {
        // At a semaphore with no permits, which the driver closes. A permit means to look again.
        #[pin]
        wait: Option<Acquire<Arc<Semaphore>>>,
        // Waited for one at a time, from the last. `None` once finished.
        drivers: Option<Vec<Arc<Driver>>>,
    }
}

impl Idle {
    pub(super) fn new(drivers: Vec<Arc<Driver>>) -> Self {
        Self { wait: None, drivers: Some(drivers) }
    }
}

impl Future for Idle {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        let drivers = this.drivers.as_mut().expect("future polled after completion");
        while let Some(driver) = drivers.last() {
            match this.wait.as_mut().as_pin_mut() {
                None => this.wait.set(Some(driver.watch_for_idle().acquire_owned())),
                Some(wait) => {
                    let is_idle = ready!(wait.poll(cx)).map(OwnedSemaphorePermit::forget).is_err();
                    this.wait.set(None);
                    if is_idle {
                        drivers.pop();
                    }
                }
            }
        }
        *this.drivers = None;
        Poll::Ready(())
    }
}

impl FusedFuture for Idle {
    fn is_terminated(&self) -> bool {
        self.drivers.is_none()
    }
}

impl fmt::Debug for Idle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Idle").finish_non_exhaustive()
    }
}
