//! A throttle in front of a server.

mod callers;
mod cause;
mod fields;
mod forwarded;
mod networks;
mod peer;
mod proxies;
mod refusal;

use std::error::Error;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use baton_sync::ThrottleError;
use baton_sync::throttle::limiter::{Balance, Limiter, RequestOptions};
use bytes::Buf;
use callers::{Addresses, Callers, Limits};
pub use cause::RefusalCause;
use http::request::Parts;
use http::{Request, Response};
use http_body::Body;
pub use proxies::{InvalidProxy, TrustedProxies};
pub use refusal::Refusal;
use tower_layer::Layer;
use tower_service::Service;

use crate::body::Slot;
use crate::quota::{Inner, Quota, quotas};
use crate::{BoxFuture, Grpc, HeldBody};

/// Sheds a server's load. What the throttle refuses gets a response, so there is no error to handle.
///
/// ```
/// use baton_sync::Throttle;
/// use baton_sync_http::ShedLayer;
///
/// let capacity = Throttle::builder().max_concurrent(64).max_queue(256).build()?;
/// let app: axum::Router = axum::Router::new()
///     .route("/", axum::routing::get(async || "hello"))
///     .layer(ShedLayer::new(capacity));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Requests wait as far as the throttle's `max_queue` and `max_wait` allow, so set at least one of them; with
/// `max_queue(0)` nobody waits. Under [`per_ip`](Self::per_ip) that is the default. The slot is held until the
/// response's body has been sent.
///
/// | Refused for | Status | For gRPC |
/// |---|---|---|
/// | a rate or a pause, or any limit of the caller's own key | 429 | `RESOURCE_EXHAUSTED` |
/// | slots that all callers share, an inner service that is not ready, or `max_keys` under `by_key` | 503 | `RESOURCE_EXHAUSTED` |
/// | a throttle that is closed, or has failed | 503 | `UNAVAILABLE` |
/// | a cost that can never fit | 413 | `RESOURCE_EXHAUSTED` |
/// | a cost for an unknown budget, or no address for `per_ip` | 500 | `INTERNAL` |
///
/// 429 and 503 have `Retry-After`: the estimated wait, rounded up to at least a second. gRPC has it as `grpc-retry-pushback-ms`.
/// For the last two rows the pushback is negative, which tells a gRPC client not to retry.
///
/// A gRPC refusal has the HTTP status 200, and any caller can make a request look like a gRPC call. So if a 200 from this
/// server lets the caller in, as behind nginx's `auth_request`, set [`grpc`](Self::grpc) to [`Grpc::Never`].
#[derive(Clone)]
pub struct ShedLayer {
    callers: Callers,
    writes_fields: bool,
    grpc: Grpc,
    edit_refusal: Option<Arc<EditRefusal>>,
}

type EditRefusal = dyn Fn(&mut Refusal) + Send + Sync;

impl ShedLayer {
    /// Has every request pass `throttle`.
    pub fn new(throttle: impl Limiter) -> Self {
        Self::of(Callers::Together(quotas(throttle, |_, _| ())))
    }

    /// Gives each value of `key` its own limits. If callers choose their keys, give the throttle `max_keys`.
    pub fn by_key<K: Send + Sync + 'static>(
        keyed: impl Limiter<K>,
        key: impl Fn(&Parts) -> K + Send + Sync + 'static,
    ) -> Self {
        Self::of(Callers::ByKey(quotas(keyed, move |head, _| key(head))))
    }

    /// Gives each caller's address its own limits.
    ///
    /// ```no_run
    /// use baton_sync::{KeyedThrottle, Rate, Throttle};
    /// use baton_sync_http::ShedLayer;
    /// use std::net::SocketAddr;
    ///
    /// # async fn serve() -> Result<(), Box<dyn std::error::Error>> {
    /// let callers = KeyedThrottle::builder(Throttle::builder().rate(Rate::per_minute(100))).build()?;
    /// let app = axum::Router::new()
    ///     .route("/", axum::routing::get(async || "hello"))
    ///     .layer(ShedLayer::per_ip(callers));
    /// let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    /// axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// A request that does not fit is refused at once, unless the throttle was given a `max_queue` or a `max_wait`.
    ///
    /// The key of an IPv6 caller is the first address of its /64, such as `2001:db8:0:1::`, so give overrides in that form.
    /// An IPv4 address that is mapped into IPv6 counts as IPv4. Behind a proxy, call
    /// [`trusted_proxies`](Self::trusted_proxies), or all callers share the proxy's limits.
    ///
    /// About 250,000 keys are remembered, unless the throttle was given `max_keys`. A caller that is remembered, or has an
    /// override, keeps its own limits. As the table fills, *new* callers share limits with their neighbours, so that
    /// a flood of addresses does not shut out other networks:
    ///
    /// | Share of the table in use | A new IPv6 caller is counted by | A new IPv4 caller is counted by |
    /// |---|---|---|
    /// | under 1/2 | its /64 | its address |
    /// | under 3/4 | its /56 | its address |
    /// | under 7/8 | its /48 | its address |
    /// | less than all | its /32 | its address |
    /// | all | one of 64 further keys, chosen by its /32 | one of the same 64, chosen by its /16 |
    ///
    /// While such a shared rate is spent, its callers get no fresh one, even if the table has room again. Each replica of
    /// a fleet has its own table, so a caller can be counted by its own key at one replica and by a wider one at another.
    ///
    /// The peer's address comes from the first of these extensions that the request has. With none, the response is a
    /// 500 that says what to do.
    ///
    /// | Server | Extension | Cargo feature |
    /// |---|---|---|
    /// | axum 0.8 | `ConnectInfo<SocketAddr>`, or in tests `MockConnectInfo<SocketAddr>` | `axum`, a default |
    /// | tonic 0.14, with or without TLS | `TcpConnectInfo` | `tonic` |
    /// | hyper, or any other | a `SocketAddr` or an `IpAddr` that you insert | |
    pub fn per_ip(callers: impl Limiter<IpAddr>) -> Self {
        Self::of(Callers::by_address(callers))
    }

    /// Believes these proxies, and nobody else, about whose request they pass on. By default no header is believed.
    ///
    /// ```
    /// # use baton_sync::{KeyedThrottle, Throttle};
    /// # let callers = KeyedThrottle::builder(Throttle::builder()).build()?;
    /// let layer = baton_sync_http::ShedLayer::per_ip(callers).trusted_proxies("10.0.0.0/8, ::1".parse()?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If the layer was not made by [`per_ip`](Self::per_ip).
    #[must_use]
    #[track_caller]
    pub fn trusted_proxies(mut self, proxies: TrustedProxies) -> Self {
        self.addresses("trusted_proxies").proxies = proxies;
        self
    }

    /// Has `peer` find the address at the other end of the connection, in place of the usual extensions.
    ///
    /// For a proxy on a Unix socket, return the loopback address, and name that in
    /// [`trusted_proxies`](Self::trusted_proxies).
    ///
    /// # Panics
    ///
    /// If the layer was not made by [`per_ip`](Self::per_ip).
    #[must_use]
    #[track_caller]
    pub fn peer_with(
        mut self,
        peer: impl Fn(&Parts) -> Option<IpAddr> + Send + Sync + 'static,
    ) -> Self {
        self.addresses("peer_with").peer = Arc::new(peer);
        self
    }

    /// Tells callers what they have left, on responses and refusals alike, so that they need not be refused to find out.
    ///
    /// ```text
    /// RateLimit-Policy: "100-per-60s";q=100;w=60
    /// RateLimit: "100-per-60s";r=98;t=43;baton-ms=42500
    /// X-RateLimit-Limit: 100
    /// X-RateLimit-Remaining: 98
    /// X-RateLimit-Reset: 60
    /// ```
    ///
    /// | Figure | Meaning |
    /// |---|---|
    /// | `q`, `X-RateLimit-Limit` | a window's count, or a bucket's burst |
    /// | `w` | a window's period, or the time in which an empty bucket fills |
    /// | `qu` | `"cost"` for a budget, or the name of a named one |
    /// | `r`, `X-RateLimit-Remaining` | what can be spent at once, which at an even pace is one request at most |
    /// | `t`, `baton-ms` | the seconds, and the milliseconds, until there is room for one more such request than that |
    /// | `X-RateLimit-Reset` | the seconds until all is back, or at an even pace until the next request may come |
    ///
    /// The figures are taken as the request is let through or refused, and times are rounded up. `RateLimit` lists every
    /// rate and budget. `X-RateLimit-*` describes the rate with the least left, or a budget if there is no rate. Slots are
    /// not told, and nor are a shared throttle's limits, though it lowers the caller's count when it has less left.
    #[must_use]
    pub fn rate_limit_fields(self) -> Self {
        Self { writes_fields: true, ..self }
    }

    /// Has `edit` see each refusal before it is sent, to give it a body or to change its status or headers.
    ///
    /// ```
    /// # let throttle = baton_sync::Throttle::builder().build()?;
    /// let layer = baton_sync_http::ShedLayer::new(throttle).refuse_with(|refusal| {
    ///     let json = format!(r#"{{"error":"{}"}}"#, refusal.cause());
    ///     refusal.set_body("application/json", json);
    /// });
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// A refusal in [gRPC's form](Grpc) takes the headers that `edit` adds, but keeps its own status and has no body. The body is also left
    /// out if the data of the inner service's bodies is not `Bytes`, which it is in axum, tonic and hyper.
    #[must_use]
    pub fn refuse_with(self, edit: impl Fn(&mut Refusal) + Send + Sync + 'static) -> Self {
        Self { edit_refusal: Some(Arc::new(edit)), ..self }
    }

    /// Decides which requests are refused in gRPC's form, which has the HTTP status 200. The default is [`Grpc::Detect`].
    ///
    /// ```
    /// use baton_sync_http::{Grpc, ShedLayer};
    ///
    /// # let logins = baton_sync::Throttle::builder().build()?;
    /// // A proxy asks this service whether to let a caller in, so no refusal may be a 200.
    /// let layer = ShedLayer::new(logins).grpc(Grpc::Never);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn grpc(self, grpc: Grpc) -> Self {
        Self { grpc, ..self }
    }

    fn of(callers: Callers) -> Self {
        Self { callers, writes_fields: false, grpc: Grpc::default(), edit_refusal: None }
    }

    #[track_caller]
    fn addresses(&mut self, setting: &str) -> &mut Addresses {
        match &mut self.callers {
            Callers::ByAddress(addresses) => Arc::make_mut(addresses),
            _ => panic!("`{setting}` applies only to a layer made by `ShedLayer::per_ip`"),
        }
    }

    fn balances_to_tell(&self, quota: &dyn Quota, options: &RequestOptions) -> Vec<Balance> {
        if self.writes_fields { quota.balances(options) } else { Vec::new() }
    }

    fn refusal_for(
        &self,
        error: &(dyn Error + 'static),
        quota: &dyn Quota,
        options: &RequestOptions,
    ) -> Refusal {
        let wait = quota.wait_hint(options).unwrap_or_default();
        let cause = RefusalCause::of(error, || {
            !wait.is_zero() || (self.callers.have_keys() && !quota.key_has_room(options))
        });
        let mut refusal = Refusal::new(cause, wait);
        if cause.has_met_limits() {
            fields::write(&self.balances_to_tell(quota, options), &mut refusal.headers);
        }
        refusal
    }

    fn refuse<D: Buf + 'static, E: 'static>(
        &self,
        mut refusal: Refusal,
        request: &Parts,
    ) -> Response<HeldBody<D, E>> {
        if let Some(edit) = &self.edit_refusal {
            edit(&mut refusal);
        }
        refusal.into_response(self.grpc.form_for(request))
    }
}

impl<S> Layer<S> for ShedLayer {
    type Service = Shed<S>;

    fn layer(&self, inner: S) -> Shed<S> {
        Shed { inner, layer: self.clone() }
    }
}

/// A server behind a [`ShedLayer`]. It is always ready, and its errors are the inner service's.
#[derive(Clone, Debug)]
pub struct Shed<S> {
    inner: S,
    layer: ShedLayer,
}

impl<S, B, R> Service<Request<B>> for Shed<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Send, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Send + 'static,
    R: Body + Send + 'static,
{
    type Response = Response<HeldBody<R::Data, R::Error>>;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Self::Response, S::Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (layer, mut inner) = (self.layer.clone(), Inner::new(self.inner.clone()));
        let (head, body) = request.into_parts();
        Box::pin(async move {
            // Found in the same poll that admits it, so that requests which arrive together see each other's keys.
            let Some(Limits { quota, options, must_refuse }) = layer.callers.limits_of(&head)
            else {
                let refusal = Refusal::new(RefusalCause::NoPeerAddress, Duration::ZERO);
                return Ok(layer.refuse(refusal, &head));
            };
            let admitted = match must_refuse {
                true => Err(ThrottleError::QueueFull.into()),
                false => quota.admit(&options, &mut inner).await,
            };
            let mut permit = match (admitted, inner.error) {
                (_, Some(error)) => return Err(error),
                (Ok(permit), None) => permit,
                (Err(error), None) => {
                    return Ok(layer.refuse(layer.refusal_for(&*error, &*quota, &options), &head));
                }
            };
            // A client takes the figures to date from its request's arrival, however long the handler takes.
            let balances = layer.balances_to_tell(&*quota, &options);
            let mut response = inner.service.call(Request::from_parts(head, body)).await?;
            permit.answered_with(&[]);
            fields::write(&balances, response.headers_mut());
            Ok(response.map(|body| HeldBody::new(body, Some(Slot::held(permit)), None)))
        })
    }
}

impl fmt::Debug for ShedLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShedLayer").finish_non_exhaustive()
    }
}
