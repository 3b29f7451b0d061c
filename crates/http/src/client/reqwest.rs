//! The throttle as reqwest middleware.

use std::fmt;
use std::io::ErrorKind::{BrokenPipe, ConnectionReset};
use std::sync::{Arc, OnceLock};

use baton_sync::throttle::Priority;
use baton_sync::throttle::limiter::{Backend, Limiter};
use http::{Extensions, HeaderMap, Method, StatusCode};
use reqwest::{Body, Request, Response, ResponseBuilderExt, Url};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Error, Middleware, Next, Result};

use super::retries::Retries;
use super::settings::{Client, Estimator, client_settings};
use super::{Answer, Exchange, NOT_KEPT, Outline, Responder};
use crate::quota::{Quotas, causes, host_key, quotas};
use crate::{BoxError, BoxFuture, Cost};

/// Sends a reqwest client's requests through a throttle. The [crate's page](crate) says all that it does.
///
/// ```
/// use baton_sync::{KeyedThrottle, Throttle};
/// use baton_sync_http::ThrottleMiddleware;
///
/// // A crawler that finds out what each host takes, up to 8 requests at once.
/// let hosts = KeyedThrottle::builder(Throttle::builder().max_concurrent(8).adaptive()).build()?;
/// let client = ThrottleMiddleware::per_host(hosts).wrap(reqwest::Client::new());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A request that the throttle refuses fails with [`Error::Middleware`], which downcasts to the
/// [`ThrottleError`](baton_sync::ThrottleError).
///
/// Beside other middleware, add it last, with reqwest-middleware's `ClientBuilder::with`. It needs reqwest 0.13 and
/// reqwest-middleware 0.5. With another version of the latter, the compiler says only that this is not a `Middleware`,
/// or not a closure.
#[derive(Clone)]
pub struct ThrottleMiddleware {
    quotas: Arc<dyn Quotas<Request>>,
    client: Client,
    estimator: Option<Estimator<Request>>,
    /// Set at the first response. Until then no connection can have been idle.
    has_connected: Arc<OnceLock<()>>,
}

impl ThrottleMiddleware {
    /// Sends every request through `throttle`. Keep a clone of that to change it or read its stats.
    pub fn new(throttle: impl Limiter) -> Self {
        Self::by_key(throttle, |_, _| ())
    }

    /// Gives each host its own limits. The key is like `api.example`, or `localhost:8080` with an unusual port.
    pub fn per_host(hosts: impl Limiter<String>) -> Self {
        Self::by_key(hosts, |request, _| {
            let url = request.url();
            host_key(url.scheme(), url.host_str().unwrap_or_default(), url.port())
        })
    }

    /// Gives each value of `key` its own limits.
    pub fn by_key<K: Send + Sync + 'static>(
        keyed: impl Limiter<K>,
        key: impl Fn(&Request, &Extensions) -> K + Send + Sync + 'static,
    ) -> Self {
        Self {
            quotas: quotas(keyed, key),
            client: Client::default(),
            estimator: None,
            has_connected: Arc::default(),
        }
    }

    client_settings!(Request);

    /// Makes a client that has this as its only middleware.
    pub fn wrap(self, client: reqwest::Client) -> ClientWithMiddleware {
        ClientBuilder::new(client).with(self).build()
    }
}

#[async_trait::async_trait]
impl Middleware for ThrottleMiddleware {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let (method, url) = (request.method().clone(), request.url().clone());
        let mut options = own_extensions(&mut request);
        extensions.get::<Cost>().inspect(|&cost| _ = options.insert(cost.clone()));
        extensions.get::<Priority>().inspect(|&&priority| _ = options.insert(priority));
        let content = request.body().and_then(Body::as_bytes).unwrap_or_default();
        let (host, path) = (url.host_str().unwrap_or_default(), url.path());
        let headers = request.headers();
        let outline =
            Outline { method: &method, host, path, headers, extensions: &options, content };
        let mut call = self.client.call(&outline, || self.estimator.as_ref()?(&request));
        if let Some(spent) = extensions.remove::<SpentRetries>() {
            call.retries = if spent.url == url { spent.retries } else { call.retries };
        }

        let quota = Arc::clone(&self.quotas).of(&request, extensions);
        let has_connected = &*self.has_connected;
        let chain = Chain {
            url: &url,
            has_connected,
            request: Some(request),
            extensions,
            next,
            backend: (),
        };
        let Answer { response, permit, verdict } =
            self.client.send(&*quota, &mut call, chain).await?;
        self.has_connected.get_or_init(|| ());
        if verdict.is_overload() {
            extensions.insert(SpentRetries { url, retries: call.retries });
        }

        // The URL survives the trip through `http::Response` only as an extension that a builder adds.
        let mut url = http::Response::builder().url(response.url().clone());
        let mut response = http::Response::from(response);
        response
            .extensions_mut()
            .extend(url.extensions_mut().map(std::mem::take).unwrap_or_default());
        Ok(self.client.hold(call, Answer { response, permit, verdict }).map(Body::wrap).into())
    }
}

/// Left in the extensions of a call that ends in a refusal. If other middleware sends the call again, as reqwest-retry
/// does, it goes on with the retries that it has left, so that the two numbers add up and do not multiply.
#[derive(Clone)]
struct SpentRetries {
    url: Url,
    retries: Retries,
}

/// A copy of the extensions that the request had as an `http::Request`. reqwest shows them only in a conversion back.
fn own_extensions(request: &mut Request) -> Extensions {
    let (body, headers) = (request.body_mut().take(), std::mem::take(request.headers_mut()));
    let copy = request.try_clone().and_then(|copy| http::Request::<Body>::try_from(copy).ok());
    (*request.body_mut(), *request.headers_mut()) = (body, headers);
    copy.map(|copy| copy.into_parts().0.extensions).unwrap_or_default()
}

/// The rest of the middleware, and the request to send down it.
struct Chain<'a> {
    url: &'a Url,
    has_connected: &'a OnceLock<()>,
    request: Option<Request>,
    extensions: &'a mut Extensions,
    next: Next<'a>,
    backend: (),
}

impl Exchange for Chain<'_> {
    type Response = Response;
    type Error = Error;

    fn backend(&mut self) -> &mut (dyn Backend + Send) {
        &mut self.backend
    }

    fn denied(&mut self, error: BoxError) -> Error {
        match error.downcast::<baton_sync::ThrottleError>() {
            Ok(refusal) => Error::middleware(*refusal),
            Err(other) => Error::Middleware(anyhow::Error::from_boxed(other)),
        }
    }

    fn headers(&mut self) -> &mut HeaderMap {
        self.request.as_mut().expect(NOT_KEPT).headers_mut()
    }

    fn send(&mut self, keep: bool) -> BoxFuture<'_, Result<Response>> {
        let request = self.request.take().expect(NOT_KEPT);
        self.request = keep.then(|| request.try_clone()).flatten();
        self.next.clone().run(request, self.extensions)
    }

    fn kept(&self) -> Option<&Method> {
        self.request.as_ref().map(Request::method)
    }

    /// A throttle sends in bursts with idle connections between them, so it meets this race far more often than most clients.
    fn met_stale_connection(&self, error: &Error) -> bool {
        let Error::Reqwest(error) = error else { return false };
        let is_closed = |cause: &(dyn std::error::Error + 'static)| {
            let kind = cause.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
            cause.downcast_ref().is_some_and(hyper::Error::is_incomplete_message)
                || matches!(kind, Some(ConnectionReset | BrokenPipe))
        };
        self.has_connected.get().is_some() && !error.is_connect() && causes(error).any(is_closed)
    }

    fn is_timeout(error: &Error) -> bool {
        error.is_timeout()
    }

    fn responder(&self, response: &Response) -> Responder {
        let (asked, answered) = (self.url, response.url());
        // A response's URL has no fragment and no credentials. An upgrade to HTTPS stays with the host.
        if (asked.host_str(), asked.port()) != (answered.host_str(), answered.port()) {
            Responder::OtherHost
        } else if asked.scheme() != answered.scheme()
            || (asked.path(), asked.query()) != (answered.path(), answered.query())
        {
            Responder::OtherPage
        } else {
            Responder::Addressee
        }
    }

    fn head(response: &Response) -> (StatusCode, &HeaderMap) {
        (response.status(), response.headers())
    }
}

impl fmt::Debug for ThrottleMiddleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.client.describe("ThrottleMiddleware", f)
    }
}
