//! Waiting for throttles to fall idle.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::vec::Vec;

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::gate::Gate;
use crate::Semaphore;
use crate::future::Acquire;

pin_project! {
    /// The future of [`Throttle::idle`](super::Throttle::idle). It borrows nothing.
    #[must_use = "futures do nothing unless polled"]
    pub struct Idle {
        // At a semaphore with no permits, which its gate closes.
        #[pin]
        wait: Option<Acquire<Arc<Semaphore>>>,
        // Waited for one at a time, from the last. `None` once finished.
        gates: Option<Vec<Arc<Gate>>>,
    }
}

impl Idle {
    pub(super) fn new(gates: Vec<Arc<Gate>>) -> Self {
        Self { wait: None, gates: Some(gates) }
    }
}

impl Future for Idle {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        let gates = this.gates.as_mut().expect("future polled after completion");
        while let Some(gate) = gates.last() {
            match this.wait.as_mut().as_pin_mut() {
                None => {
                    this.wait.set(Some(gate.change(|desk| desk.watch_for_idle()).acquire_owned()))
                }
                Some(wait) => {
                    let _closed = ready!(wait.poll(cx));
                    this.wait.set(None);
                    gates.pop();
                }
            }
        }
        *this.gates = None;
        Poll::Ready(())
    }
}

impl FusedFuture for Idle {
    fn is_terminated(&self) -> bool {
        self.gates.is_none()
    }
}

impl fmt::Debug for Idle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Idle").finish_non_exhaustive()
    }
}
