//! Which limits a request comes under, whatever the types of the limiter and the key.

use std::error::Error;
use std::marker::PhantomData;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use baton_sync::ThrottleError;
use baton_sync::throttle::limiter::{Admitting, Backend, Balance, Limiter, RequestOptions};
use http::{Extensions, Uri};
use tower_service::Service;

use crate::BoxError;

/// A limiter, and the way to find the key of a request whose head is an `H`.
pub(crate) trait Quotas<H>: Send + Sync + 'static {
    fn of(self: Arc<Self>, head: &H, extensions: &Extensions) -> Box<dyn Quota>;
    fn is_closed(&self) -> bool;
}

/// A limiter and one key.
pub(crate) trait Quota: Send + Sync {
    fn admit<'a>(
        &'a self,
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a>;
    fn wait_hint(&self, options: &RequestOptions) -> Option<Duration>;
    fn key_has_room(&self, options: &RequestOptions) -> bool;
    fn is_key_known(&self) -> bool;
    fn key_fullness(&self, options: &RequestOptions) -> Option<f64>;
    fn balances(&self, options: &RequestOptions) -> Vec<Balance>;
}

pub(crate) fn quotas<H, K: Send + Sync + 'static>(
    limiter: impl Limiter<K>,
    key_of: impl Fn(&H, &Extensions) -> K + Send + Sync + 'static,
) -> Arc<dyn Quotas<H>> {
    Arc::new(ByKey { limiter, key_of, keys: PhantomData })
}

struct ByKey<L, F, K> {
    limiter: L,
    key_of: F,
    keys: PhantomData<K>,
}

impl<H, K, L, F> Quotas<H> for ByKey<L, F, K>
where
    K: Send + Sync + 'static,
    L: Limiter<K>,
    F: Fn(&H, &Extensions) -> K + Send + Sync + 'static,
{
    fn of(self: Arc<Self>, head: &H, extensions: &Extensions) -> Box<dyn Quota> {
        Box::new(OfKey { key: (self.key_of)(head, extensions), all: self })
    }

    fn is_closed(&self) -> bool {
        self.limiter.has_closed()
    }
}

struct OfKey<L, F, K> {
    all: Arc<ByKey<L, F, K>>,
    key: K,
}

impl<K: Send + Sync, L: Limiter<K>, F: Send + Sync> Quota for OfKey<L, F, K> {
    fn admit<'a>(
        &'a self,
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        self.all.limiter.admit(&self.key, options, backend)
    }

    fn wait_hint(&self, options: &RequestOptions) -> Option<Duration> {
        self.all.limiter.wait_hint(&self.key, options)
    }

    fn key_has_room(&self, options: &RequestOptions) -> bool {
        self.all.limiter.key_has_room(&self.key, options)
    }

    fn is_key_known(&self) -> bool {
        self.all.limiter.knows_key(&self.key)
    }

    fn key_fullness(&self, options: &RequestOptions) -> Option<f64> {
        self.all.limiter.key_fullness(options)
    }

    fn balances(&self, options: &RequestOptions) -> Vec<Balance> {
        self.all.limiter.balances(&self.key, options)
    }
}

/// The host in lower case, with its port unless that is the scheme's usual one.
pub(crate) fn host_key(scheme: &str, host: &str, port: Option<u16>) -> String {
    let host = host.to_ascii_lowercase();
    match (scheme, port) {
        (_, None) | ("http", Some(80)) | ("https", Some(443)) => host,
        (_, Some(port)) => format!("{host}:{port}"),
    }
}

pub(crate) fn host_key_of(uri: &Uri) -> String {
    host_key(uri.scheme_str().unwrap_or_default(), uri.host().unwrap_or_default(), uri.port_u16())
}

/// A tower service as what a request is let through to. It keeps its own error, whose type a limiter cannot carry.
pub(crate) struct Inner<S, R, E> {
    pub(crate) service: S,
    pub(crate) error: Option<E>,
    requests: PhantomData<fn(R)>,
}

impl<S, R, E> Inner<S, R, E> {
    pub(crate) fn new(service: S) -> Self {
        Self { service, error: None, requests: PhantomData }
    }
}

impl<S: Service<R, Error = E> + Clone + Send, R, E: Send> Backend for Inner<S, R, E> {
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.service.poll_ready(cx).map_err(|error| {
            self.error = Some(error);
            "the inner service has failed".into()
        })
    }

    fn give_back(&mut self) {
        self.service = self.service.clone();
    }
}

/// The limits' refusal, if that is why a request was not admitted. A fleet's is the source of its error.
pub(crate) fn refusal_in(error: &(dyn Error + 'static)) -> Option<ThrottleError> {
    causes(error).find_map(<dyn Error>::downcast_ref).copied()
}

/// An error, and then what caused it.
pub(crate) fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&cause| cause.source())
}
