//! A throttle as tower middleware.

use std::boxed::Box;
use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::{Run, Throttle};

type BoxError = Box<dyn Error + Send + Sync>;

/// Puts a [`Throttle`] in front of services. All its clones, and all the services that it wraps, share that throttle.
///
/// ```
/// use baton_sync::throttle::{Throttle, ThrottleLayer};
/// use tower::{ServiceBuilder, ServiceExt};
///
/// # futures::executor::block_on(async {
/// let service = ServiceBuilder::new()
///     .layer(ThrottleLayer::new(Throttle::builder().max_concurrent(8).build()?))
///     .service_fn(async |n: u32| Ok::<_, std::io::Error>(n + 1));
/// assert_eq!(service.oneshot(1).await?, 2);
/// # Ok::<(), tower::BoxError>(())
/// # }).unwrap();
/// ```
#[derive(Clone, Debug)]
pub struct ThrottleLayer {
    throttle: Throttle,
}

impl ThrottleLayer {
    /// Makes a layer. Keep a clone of `throttle` to change it, close it or read its stats.
    pub fn new(throttle: Throttle) -> Self {
        Self { throttle }
    }
}

impl<S> Layer<S> for ThrottleLayer {
    type Service = ThrottleService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        ThrottleService { inner, throttle: self.throttle.clone() }
    }
}

/// A service behind a [`ThrottleLayer`].
///
/// A request waits in its response future, not in `poll_ready`, so an idle clone holds no permit. Bound the
/// waiting with `max_queue`. The inner service is called once the request is let through, and the permit is
/// held until it responds; a body that streams after that is not covered.
///
/// The error is boxed: a [`ThrottleError`](super::ThrottleError) or the inner service's, to be told apart by downcasting.
#[derive(Clone, Debug)]
pub struct ThrottleService<S> {
    inner: S,
    throttle: Throttle,
}

impl<S, Request> Service<Request> for ThrottleService<S>
where
    S: Service<Request, Error: Into<BoxError>> + Clone,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = ResponseFuture<S, Request>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        // The service that was polled ready goes with the request, and a clone stays.
        let clone = self.inner.clone();
        let call = Some((std::mem::replace(&mut self.inner, clone), request));
        ResponseFuture { run: self.throttle.run(Deferred { call, response: None }) }
    }
}

pin_project! {
    /// Calls a service at its first poll.
    struct Deferred<S, Request, F> {
        call: Option<(S, Request)>,
        #[pin]
        response: Option<F>,
    }
}

impl<S: Service<Request>, Request> Future for Deferred<S, Request, S::Future> {
    type Output = Result<S::Response, S::Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let Some((mut service, request)) = this.call.take() {
            this.response.set(Some(service.call(request)));
        }
        this.response.as_pin_mut().expect("the inner service panicked").poll(cx)
    }
}

pin_project! {
    /// The future of a [`ThrottleService`]. It cancels as [`Throttle::run`] does.
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<S: Service<Request>, Request> {
        #[pin]
        run: Run<Deferred<S, Request, S::Future>>,
    }
}

impl<S: Service<Request, Error: Into<BoxError>>, Request> Future for ResponseFuture<S, Request> {
    type Output = Result<S::Response, BoxError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Poll::Ready(ready!(self.project().run.poll(cx))?.map_err(Into::into))
    }
}

impl<S: Service<Request>, Request> fmt::Debug for ResponseFuture<S, Request> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
