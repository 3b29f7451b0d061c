//! Waiting for throttles to fall idle.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::vec::Vec;

use pin_project_lite::pin_project;

use super::gate::{Cost, Gate, GateWaiter, IDLERS};
use crate::wait::{Arrival, Verdict, named_future};

pin_project! {
    /// The future of [`Throttle::idle`](super::Throttle::idle). It borrows nothing.
    #[must_use = "futures do nothing unless polled"]
    pub struct Idle {
        #[pin]
        waiter: GateWaiter,
        // Waited for next, one at a time.
        others: Vec<Arc<Gate>>,
    }
}

named_future!([] Idle, waiter);

impl Idle {
    pub(super) fn new(first: Arc<Gate>, others: Vec<Arc<Gate>>) -> Self {
        Self { waiter: GateWaiter::new(first), others }
    }
}

impl Future for Idle {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        loop {
            ready!(this.waiter.as_mut().poll(
                cx,
                |gate| gate,
                |_, state, _| {
                    Arrival {
                        line: IDLERS,
                        request: Cost(0),
                        verdict: state.is_idle().then_some(Verdict::Dismissed),
                    }
                }
            ));
            this.waiter.as_mut().finish();
            let Some(next) = this.others.pop() else { return Poll::Ready(()) };
            this.waiter.set(GateWaiter::new(next));
        }
    }
}
