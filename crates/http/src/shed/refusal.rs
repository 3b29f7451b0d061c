//! A throttle's refusal, as a response.

use std::error::Error;
use std::time::Duration;

use baton_sync::ThrottleError;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, Response, StatusCode};

use crate::quota::refusal_in;

#[derive(Clone, Copy)]
enum GrpcStatus {
    ResourceExhausted = 8,
    Internal = 13,
    Unavailable = 14,
}

pub(super) struct Refusal {
    status: StatusCode,
    grpc_status: GrpcStatus,
    retry_after_seconds: Option<u64>,
}

impl Refusal {
    /// `wait` is the limiter's estimate for the rates and the pause.
    pub(super) fn new(
        error: &(dyn Error + 'static),
        wait: Option<Duration>,
        is_keyed: bool,
    ) -> Self {
        use GrpcStatus::{Internal, ResourceExhausted, Unavailable};

        let cause = refusal_in(error);
        let wait = wait.unwrap_or_default();
        let (status, grpc_status) = match cause {
            None | Some(ThrottleError::Closed) => (StatusCode::SERVICE_UNAVAILABLE, Unavailable),
            Some(ThrottleError::TooLarge) => (StatusCode::PAYLOAD_TOO_LARGE, ResourceExhausted),
            Some(ThrottleError::UnknownBudget { .. }) => {
                (StatusCode::INTERNAL_SERVER_ERROR, Internal)
            }
            Some(error) if error != ThrottleError::TooManyKeys && (is_keyed || !wait.is_zero()) => {
                (StatusCode::TOO_MANY_REQUESTS, ResourceExhausted)
            }
            Some(_) => (StatusCode::SERVICE_UNAVAILABLE, ResourceExhausted),
        };
        let is_passing =
            matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE);
        let seconds = wait.as_secs().saturating_add((wait.subsec_nanos() > 0).into()).max(1);
        Self { status, grpc_status, retry_after_seconds: is_passing.then_some(seconds) }
    }

    pub(super) fn response_to(&self, request: &HeaderMap) -> Response<()> {
        let mut response = Response::new(());
        let grpc = request
            .get(CONTENT_TYPE)
            .filter(|kind| kind.as_bytes().starts_with(b"application/grpc"));
        let headers = response.headers_mut();
        match grpc {
            // gRPC always answers 200, and with no body its status is among the headers.
            Some(kind) => {
                headers.insert(CONTENT_TYPE, kind.clone());
                headers.insert("grpc-status", (self.grpc_status as u16).into());
                headers.insert(
                    "grpc-message",
                    HeaderValue::from_static("refused by the server's throttle"),
                );
                if let Some(seconds) = self.retry_after_seconds {
                    headers.insert("grpc-retry-pushback-ms", seconds.saturating_mul(1_000).into());
                }
            }
            None => {
                headers
                    .extend(self.retry_after_seconds.map(|seconds| (RETRY_AFTER, seconds.into())));
                *response.status_mut() = self.status;
            }
        }
        response
    }
}
