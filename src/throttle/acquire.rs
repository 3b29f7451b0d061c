//! Getting through a throttle, with or without waiting.

use std::marker::PhantomPinned;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use pin_project_lite::pin_project;

use super::driver::{Actions, Driver, Records};
use super::engine::{Intent, Progress, RequestSpec, WaiterId};
use super::error::ThrottleError;
use super::permit::ThrottlePermit;
use super::report::Event;
use crate::diagnostics::Site;
use crate::sys::{Budget, spend_budget};
use crate::wait::named_future;

/// One request, from its first poll to its permit or its error. Dropping it takes it out of the queue.
pub(super) struct PendingRequest {
    /// `None` once it has its permit or its error.
    driver: Option<Arc<Driver>>,
    pub(super) spec: RequestSpec,
    /// Its id in the queue, while it is there.
    waiter: Option<WaiterId>,
    records: Records,
    /// A refusal that came as its task had to yield, kept for the next poll.
    #[cfg(feature = "tokio-coop")]
    refusal: Option<ThrottleError>,
}

/// A permit or an error. `Ok(None)` tells a request with [`Intent::Check`] that it could go.
type Answer = Result<Option<ThrottlePermit>, ThrottleError>;

const FINISHED: &str = "future polled after completion";

impl PendingRequest {
    #[inline]
    pub(super) fn new(driver: Arc<Driver>, spec: RequestSpec, site: Site) -> Self {
        Self {
            driver: Some(driver),
            spec,
            waiter: None,
            records: Records::at(site),
            #[cfg(feature = "tokio-coop")]
            refusal: None,
        }
    }

    pub(super) fn is_terminated(&self) -> bool {
        #[cfg(feature = "tokio-coop")]
        if self.refusal.is_some() {
            return false;
        }
        self.driver.is_none()
    }

    #[inline]
    pub(super) fn poll_permit(
        &mut self,
        cx: &Context<'_>,
    ) -> Poll<Result<ThrottlePermit, ThrottleError>> {
        spend_budget(cx, |budget| match budget {
            Budget::Left => self.poll(Intent::Acquire, cx.waker()).map(permit_of),
            Budget::Spent => {
                self.take_place(cx.waker());
                Poll::Pending
            }
        })
    }

    /// Joins the queue, unless it is there already, and is charged nothing.
    #[cold]
    fn take_place(&mut self, waker: &Waker) {
        if self.waiter.is_none() {
            let _answer = self.poll(Intent::Reserve, waker);
            #[cfg(feature = "tokio-coop")]
            if let Poll::Ready(Err(refusal)) = _answer {
                self.refusal = Some(refusal);
            }
        }
    }

    #[inline]
    pub(super) fn try_now(mut self) -> Result<ThrottlePermit, ThrottleError> {
        match self.poll(Intent::Try, Waker::noop()) {
            Poll::Ready(answer) => permit_of(answer),
            Poll::Pending => unreachable!("a try never waits"),
        }
    }

    /// [`Self::try_now`], but a failure is neither counted nor reported as a refusal.
    #[cfg(feature = "tower")]
    pub(super) fn try_uncounted(mut self) -> Option<ThrottlePermit> {
        match self.poll(Intent::TryUncounted, Waker::noop()) {
            Poll::Ready(Ok(permit)) => permit,
            _ => None,
        }
    }

    /// Whatever the request gains is owned by `self` or by the result before a waker or a reporter can panic.
    #[inline]
    pub(super) fn poll(&mut self, intent: Intent, waker: &Waker) -> Poll<Answer> {
        #[cfg(feature = "tokio-coop")]
        if let Some(refusal) = self.refusal.take() {
            return Poll::Ready(Err(refusal));
        }
        let (has_waited, mut actions) = (self.waiter.is_some(), Actions::in_poll());
        let driver = self.driver.as_ref().expect(FINISHED);
        match driver.poll_request(&self.spec, intent, &mut self.waiter, waker, &mut actions) {
            Progress::Admitted(grant) => {
                let driver = self.driver.take().expect(FINISHED);
                let records = self.records.hold(&driver);
                let permit = ThrottlePermit::new(driver, grant, self.spec.cost.clone(), records);
                actions.perform();
                if has_waited {
                    permit.driver().report(|| Event::Left);
                }
                permit.report(|| Event::Admitted { waited: Duration::from_nanos(grant.waited) });
                Poll::Ready(Ok(Some(permit)))
            }
            Progress::Refused(error) => {
                let driver = self.driver.take().expect(FINISHED);
                self.records.end(&driver);
                actions.perform();
                if has_waited {
                    driver.report(|| Event::Left);
                }
                if intent != Intent::TryUncounted {
                    driver.report(|| Event::Refused(error));
                }
                Poll::Ready(Err(error))
            }
            Progress::Queued(_, limit) => {
                self.records.wait(driver, limit);
                actions.perform();
                driver.report(|| Event::Joined(limit));
                Poll::Pending
            }
            Progress::Waiting => {
                actions.perform();
                Poll::Pending
            }
            Progress::CouldGo => {
                actions.perform();
                Poll::Ready(Ok(None))
            }
        }
    }
}

#[inline]
fn permit_of(answer: Answer) -> Result<ThrottlePermit, ThrottleError> {
    answer.map(|permit| permit.expect("only a request that checks is told that it could go"))
}

impl Drop for PendingRequest {
    #[inline]
    fn drop(&mut self) {
        if let Some((driver, waiter)) = self.driver.as_ref().zip(self.waiter) {
            self.records.end(driver);
            driver.cancel(waiter);
            driver.report(|| Event::Left);
        }
    }
}

pin_project! {
    /// The future of [`Throttle::acquire`](super::Throttle::acquire) and its kin. It borrows nothing.
    #[must_use = "futures do nothing unless polled"]
    pub struct Acquire {
        request: PendingRequest,
        // Like the crate's other futures, it does not promise that it can be moved once polled.
        #[pin]
        pinned: PhantomPinned,
    }
}

named_future!([] Acquire, request);

impl Acquire {
    #[inline]
    pub(super) fn new(request: PendingRequest) -> Self {
        Self { request, pinned: PhantomPinned }
    }
}

impl Future for Acquire {
    type Output = Result<ThrottlePermit, ThrottleError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().request.poll_permit(cx)
    }
}
