//! The throttle as a layer for hyper's client, or any other `http` service.

use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::{fmt, io};

use baton_sync::ThrottleError;
use baton_sync::throttle::limiter::{Backend, Limiter};
use bytes::{Buf, Bytes};
use http::request::Parts;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use http_body::Body;
use http_body_util::combinators::BoxBody;
use tower_layer::Layer;
use tower_service::Service;

use super::replay::BodyTypes;
use super::settings::{Client, Estimator, client_settings};
use super::{Exchange, NOT_KEPT, Outline};
use crate::grpc::{Grpc, GrpcForm, GrpcStatus};
use crate::quota::{Inner, Quotas, causes, host_key_of, quotas};
use crate::{BoxError, BoxFuture, HeldBody};

/// How the message of a timeout ends: tower's and hyper's, tokio's, and tonic's.
const TIMEOUTS: [&str; 3] = ["timed out", "deadline has elapsed", "Timeout expired"];

/// Sends an HTTP client's requests through a throttle. The [crate's page](crate) says all that it does.
///
/// ```
/// use baton_sync::{Rate, Throttle};
/// use baton_sync_http::ThrottleClientLayer;
/// use hyper_util::{client::legacy::Client, rt::TokioExecutor};
///
/// let api = Throttle::builder().max_concurrent(8).rate(Rate::per_second(100)).build()?;
/// let client = tower::ServiceBuilder::new()
///     .layer(ThrottleClientLayer::new(api))
///     .service(Client::builder(TokioExecutor::new()).build_http::<String>());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Put a timeout inside this layer, where it starts once the request is let through. The layer can retry a request, and
/// see its content, if its body is an `Empty<Bytes>`, a `Full<Bytes>` or a `String`. For an SDK's own type of body, call
/// [`buffer_with`](Self::buffer_with). In [`cost_with`](Self::cost_with), a body that it cannot see is empty.
#[derive(Clone)]
pub struct ThrottleClientLayer {
    quotas: Arc<dyn Quotas<Parts>>,
    client: Client,
    estimator: Option<Estimator<Request<Bytes>>>,
    body_types: BodyTypes,
    /// Set at the first gRPC call.
    carries_grpc: Arc<OnceLock<()>>,
}

impl ThrottleClientLayer {
    /// Sends every request through `throttle`. Keep a clone of that to change it or read its stats.
    pub fn new(throttle: impl Limiter) -> Self {
        Self::by_key(throttle, |_| ())
    }

    /// Gives each host its own limits. The key is like `api.example`, or `localhost:8080` with an unusual port.
    pub fn per_host(hosts: impl Limiter<String>) -> Self {
        Self::by_key(hosts, |head| host_key_of(&head.uri))
    }

    /// Gives each value of `key` its own limits.
    pub fn by_key<K: Send + Sync + 'static>(
        keyed: impl Limiter<K>,
        key: impl Fn(&Parts) -> K + Send + Sync + 'static,
    ) -> Self {
        Self {
            quotas: quotas(keyed, move |head, _| key(head)),
            client: Client::default(),
            estimator: None,
            body_types: BodyTypes::default(),
            carries_grpc: Arc::default(),
        }
    }

    client_settings!(Request<Bytes>);

    /// Lets the layer retry and see requests whose bodies are of an SDK's own type. `wrap` is that type's constructor,
    /// such as `tonic::body::Body::new` or `octocrab::OctoBody::new`.
    ///
    /// The layer reads what the body has ready, and stops once it has 4 MiB. If that is the whole body, as with an empty one
    /// or a unary gRPC call, the request can be retried. Any other body is sent once, unchanged.
    #[must_use]
    pub fn buffer_with<B>(
        self,
        wrap: impl Fn(BoxBody<Bytes, BoxError>) -> B + Send + Sync + 'static,
    ) -> Self
    where
        B: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        Self { body_types: self.body_types.buffering(wrap), ..self }
    }

    /// Lets a request whose body is a `B` be retried, if `copy` gives a copy of that body.
    #[must_use]
    pub fn replay_with<B: 'static>(
        self,
        copy: impl Fn(&B) -> Option<B> + Send + Sync + 'static,
    ) -> Self {
        Self { body_types: self.body_types.copying(copy), ..self }
    }
}

impl<S> Layer<S> for ThrottleClientLayer {
    type Service = ThrottleClient<S>;

    fn layer(&self, inner: S) -> ThrottleClient<S> {
        ThrottleClient { inner, layer: self.clone() }
    }
}

/// A client behind a [`ThrottleClientLayer`].
///
/// It is ready until the throttle is closed. A request waits in its future, and reserves nothing of the inner
/// service until the throttle has room for it. The error is boxed: a [`ThrottleError`] or the inner service's.
///
/// tonic would show such an error as `UNKNOWN`. So a gRPC call that the throttle refuses gets a response instead, whose status is
/// `UNAVAILABLE` if the throttle is closed or has given up, `INTERNAL` for an unknown budget, `DEADLINE_EXCEEDED` if the call's
/// deadline passes in the queue, and otherwise `RESOURCE_EXHAUSTED`. Its HTTP status is 200 only if the request [can only be gRPC](Grpc::Detect). A client that has carried a gRPC call also stays ready.
#[derive(Clone, Debug)]
pub struct ThrottleClient<S> {
    inner: S,
    layer: ThrottleClientLayer,
}

impl<S, B, R> Service<Request<B>> for ThrottleClient<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError> + Send, Future: Send>,
    S: Clone + Send + 'static,
    B: Send + 'static,
    R: Body<Data: Send, Error: Send> + Send + 'static,
{
    type Response = Response<HeldBody<R::Data, R::Error>>;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(if self.layer.quotas.is_closed() && self.layer.carries_grpc.get().is_none() {
            Err(ThrottleError::Closed.into())
        } else {
            Ok(())
        })
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let ThrottleClientLayer { quotas, client, estimator, body_types, carries_grpc } =
            self.layer.clone();
        let (head, body) = request.into_parts();
        let (quota, inner) = (quotas.of(&head, &head.extensions), Inner::new(self.inner.clone()));
        let grpc = Grpc::Detect.form_for(&head).inspect(|_| _ = carries_grpc.set(()));
        Box::pin(async move {
            let (body, content) = body_types.read(body);
            let visible = Request::from_parts(head, content.clone().unwrap_or_default());
            let outline = Outline {
                method: visible.method(),
                host: visible.uri().host().unwrap_or_default(),
                path: visible.uri().path(),
                headers: visible.headers(),
                extensions: visible.extensions(),
                content: visible.body(),
            };
            let mut call = client.call(&outline, || estimator?(&visible));
            let request = Some((visible.into_parts().0, body));
            let attempts = Attempts { inner, request, content, body_types };
            match client.send(&*quota, &mut call, attempts).await {
                Ok(answer) => Ok(client.hold(call, answer)),
                Err(error) => match error.downcast_ref().zip(grpc) {
                    Some((&refusal, form)) => {
                        let is_late = call.deadline.is_some_and(|it| it.left().is_zero());
                        Ok(grpc_refusal(refusal, is_late, form))
                    }
                    None => Err(error),
                },
            }
        })
    }
}

fn grpc_refusal<D: Buf, E>(
    error: ThrottleError,
    is_past_deadline: bool,
    form: GrpcForm,
) -> Response<HeldBody<D, E>> {
    let (mut head, body) = Response::new(HeldBody::empty()).into_parts();
    let status;
    (head.status, status) = match error {
        ThrottleError::TimedOut if is_past_deadline => {
            (StatusCode::GATEWAY_TIMEOUT, GrpcStatus::DeadlineExceeded)
        }
        ThrottleError::Closed | ThrottleError::GaveUp => {
            (StatusCode::SERVICE_UNAVAILABLE, GrpcStatus::Unavailable)
        }
        ThrottleError::UnknownBudget { .. } => {
            (StatusCode::INTERNAL_SERVER_ERROR, GrpcStatus::Internal)
        }
        _ => (StatusCode::TOO_MANY_REQUESTS, GrpcStatus::ResourceExhausted),
    };
    let message = format!("refused by the client's throttle: {error}");
    form.write((&mut head.status, &mut head.headers), status, &message);
    Response::from_parts(head, body)
}

/// The inner service, and the request to send it next.
struct Attempts<S, B, E> {
    inner: Inner<S, Request<B>, E>,
    request: Option<(Parts, B)>,
    content: Option<Bytes>,
    body_types: BodyTypes,
}

impl<S, B, E, R> Exchange for Attempts<S, B, E>
where
    S: Service<Request<B>, Response = Response<R>, Error = E, Future: Send> + Clone + Send,
    B: Send + 'static,
    E: Into<BoxError> + Send,
    R: Send,
{
    type Response = Response<R>;
    type Error = BoxError;

    fn backend(&mut self) -> &mut (dyn Backend + Send) {
        &mut self.inner
    }

    fn denied(&mut self, error: BoxError) -> BoxError {
        self.inner.error.take().map_or(error, Into::into)
    }

    fn headers(&mut self) -> &mut HeaderMap {
        &mut self.request.as_mut().expect(NOT_KEPT).0.headers
    }

    fn send(&mut self, keep: bool) -> BoxFuture<'_, Result<Response<R>, BoxError>> {
        let (head, body) = self.request.take().expect(NOT_KEPT);
        let copy = keep.then(|| self.body_types.copy(&body, self.content.as_ref())).flatten();
        self.request = copy.map(|body| (head.clone(), body));
        let response = self.inner.service.call(Request::from_parts(head, body));
        Box::pin(async { response.await.map_err(Into::into) })
    }

    fn kept(&self) -> Option<&Method> {
        self.request.as_ref().map(|(head, _)| &head.method)
    }

    /// Each layer, client and executor has its own type for a timeout, and none is a dependency here, so this goes by the words.
    fn is_timeout(error: &BoxError) -> bool {
        causes(&**error).any(|cause| {
            let message = cause.to_string();
            cause.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::TimedOut)
                || TIMEOUTS.iter().any(|words| message.ends_with(words))
        })
    }

    fn head(response: &Response<R>) -> (StatusCode, &HeaderMap) {
        (response.status(), response.headers())
    }
}

impl fmt::Debug for ThrottleClientLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.client.describe("ThrottleClientLayer", f)
    }
}
