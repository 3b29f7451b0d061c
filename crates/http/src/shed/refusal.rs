//! A throttle's refusal, as a response.

use std::any::Any;
use std::time::Duration;

use bytes::{Buf, Bytes};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use http_body_util::{BodyExt, Full};

use super::cause::RefusalCause;
use super::fields::whole_seconds;
use crate::HeldBody;
use crate::grpc::GrpcForm;

/// A refusal that is about to be sent, for [`ShedLayer::refuse_with`](crate::ShedLayer::refuse_with) to read and change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refusal {
    /// The response's status.
    pub status: StatusCode,
    /// The response's headers. They already have `Retry-After`, and the rate limit fields if those are on.
    pub headers: HeaderMap,
    cause: RefusalCause,
    retry_after_seconds: Option<u64>,
    body: Bytes,
}

impl Refusal {
    /// `wait` is the limiter's estimate for the rates and the pause.
    pub(super) fn new(cause: RefusalCause, wait: Duration) -> Self {
        let retry_after_seconds = cause.is_temporary().then(|| whole_seconds(wait).max(1));
        let headers =
            HeaderMap::from_iter(retry_after_seconds.map(|seconds| (RETRY_AFTER, seconds.into())));
        let status = cause.statuses().0;
        let mut refusal = Self { status, headers, cause, retry_after_seconds, body: Bytes::new() };
        if cause == RefusalCause::NoPeerAddress {
            refusal.set_body("text/plain", cause.phrase());
        }
        refusal
    }

    /// Why the request was refused.
    pub fn cause(&self) -> RefusalCause {
        self.cause
    }

    /// The wait that the caller is asked for, in whole seconds. `None` if waiting would not help.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after_seconds.map(Duration::from_secs)
    }

    /// Gives the response a body, and its `Content-Type`.
    ///
    /// # Panics
    ///
    /// If `content_type` is not a valid header value.
    pub fn set_body(&mut self, content_type: &'static str, body: impl Into<Bytes>) {
        self.headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        self.body = body.into();
    }

    pub(super) fn into_response<D: Buf + 'static, E: 'static>(
        mut self,
        grpc: Option<GrpcForm>,
    ) -> Response<HeldBody<D, E>> {
        if let Some(form) = grpc {
            self.make_grpc(form);
        }
        let body = body_of(self.body.clone());
        if body.is_none() {
            self.remove_body();
        }
        let mut response = Response::new(body.unwrap_or_else(HeldBody::empty));
        (*response.status_mut(), *response.headers_mut()) = (self.status, self.headers);
        response
    }

    fn make_grpc(&mut self, form: GrpcForm) {
        if let GrpcForm::Whole(_) = form {
            self.remove_body();
            self.headers.remove(RETRY_AFTER);
        }
        let message = match self.cause {
            RefusalCause::NoPeerAddress => self.cause.phrase(),
            _ => "refused by the server's throttle",
        };
        let pushback = match self.retry_after_seconds {
            Some(seconds) => seconds.saturating_mul(1_000).into(),
            // A negative pushback tells a client not to retry.
            None => HeaderValue::from(-1),
        };
        form.write((&mut self.status, &mut self.headers), self.cause.statuses().1, message);
        self.headers.insert("grpc-retry-pushback-ms", pushback);
    }

    fn remove_body(&mut self) {
        self.body.clear();
        for name in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING] {
            self.headers.remove(name);
        }
    }
}

/// `None` if there are bytes to send and `D` is not `Bytes`, since there is no way to make any other `Buf`.
fn body_of<D: Buf + 'static, E: 'static>(bytes: Bytes) -> Option<HeldBody<D, E>> {
    if bytes.is_empty() {
        return Some(HeldBody::empty());
    }
    let body = Full::new(bytes).map_err(|never| -> E { match never {} });
    let slot: &mut dyn Any = &mut Some(HeldBody::new(body, None, None));
    slot.downcast_mut::<Option<HeldBody<D, E>>>()?.take()
}
