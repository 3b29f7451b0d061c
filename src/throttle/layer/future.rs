//! A request on its way through a [`ThrottleService`](super::ThrottleService).

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;
use tower_service::Service;

use super::inner::Inner;
use crate::throttle::backend::{AcquireWithBackend, BoxError};
use crate::throttle::error::ThrottleError;
use crate::throttle::permit::ThrottlePermit;

/// What a request that waits in its future does with the service. These are pointers in place of bounds on `S`, which the
/// compiler could not prove for a future that is joined and spawned.
struct ServiceCalls<S, Request, F> {
    poll_acquire: PollAcquire<S>,
    call: fn(&mut S, Request) -> F,
}

type PollAcquire<S> =
    fn(&mut AcquireWithBackend, &mut Context<'_>, &mut S) -> Poll<Result<ThrottlePermit, BoxError>>;

pin_project! {
    /// The future of a [`ThrottleService`](super::ThrottleService). It cancels as
    /// [`Throttle::run`](crate::Throttle::run) does.
    ///
    /// `F` is always the inner service's future. As a parameter of its own, it lets the compiler see that this
    /// is `Send` without proving anything of the service.
    #[must_use = "futures do nothing unless polled"]
    #[project(!Unpin)]
    pub struct ResponseFuture<S, Request, F = <S as Service<Request>>::Future> {
        #[pin]
        stage: Stage<S, Request, F>,
    }
}

pin_project! {
    #[project = StageProjection]
    #[project_replace = StageParts]
    enum Stage<S, Request, F> {
        Waiting { acquire: AcquireWithBackend, calls: ServiceCalls<S, Request, F>, service: S, request: Request },
        // The response is declared first, so that it is dropped first.
        Running { #[pin] response: F, permit: ThrottlePermit },
        Refused { error: ThrottleError },
        Finished,
    }
}

impl<S: Service<Request, Error: Into<BoxError>>, Request> ResponseFuture<S, Request> {
    pub(super) fn waiting(acquire: AcquireWithBackend, service: S, request: Request) -> Self
    where
        S: Clone,
    {
        let poll_acquire: PollAcquire<S> =
            |acquire, cx, service| acquire.poll(cx, &mut Inner::new(service)).map_err(Into::into);
        let calls = ServiceCalls { poll_acquire, call: S::call };
        Self { stage: Stage::Waiting { acquire, calls, service, request } }
    }

    pub(super) fn running(response: S::Future, permit: ThrottlePermit) -> Self {
        Self { stage: Stage::Running { response, permit } }
    }

    pub(super) fn refused(error: ThrottleError) -> Self {
        Self { stage: Stage::Refused { error } }
    }
}

impl<S, Request, F, Response, E: Into<BoxError>> Future for ResponseFuture<S, Request, F>
where
    F: Future<Output = Result<Response, E>>,
{
    type Output = Result<Response, BoxError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut stage = self.project().stage;
        let result = loop {
            let permit = match stage.as_mut().project() {
                StageProjection::Waiting { acquire, calls, service, .. } => {
                    match ready!((calls.poll_acquire)(acquire, cx, service)) {
                        Ok(permit) => permit,
                        Err(error) => break Err(error),
                    }
                }
                StageProjection::Running { response, permit } => {
                    break ready!(response.poll(cx))
                        .inspect(|_| permit.note_answer())
                        .map_err(Into::into);
                }
                StageProjection::Refused { error } => break Err((*error).into()),
                StageProjection::Finished => panic!("future polled after completion"),
            };
            if let StageParts::Waiting { calls, mut service, request, .. } =
                stage.as_mut().project_replace(Stage::Finished)
            {
                stage.set(Stage::Running { response: (calls.call)(&mut service, request), permit });
            }
        };
        stage.set(Stage::Finished);
        Poll::Ready(result)
    }
}

impl<S, Request, F> fmt::Debug for ResponseFuture<S, Request, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
