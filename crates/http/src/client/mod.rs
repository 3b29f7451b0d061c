//! Sending a request through a throttle. The reqwest middleware and the tower layer are this one loop.

mod layer;
#[cfg(feature = "reqwest")]
mod reqwest;

use std::time::Duration;

use baton_sync::throttle::limiter::{Backend, Permit, RequestOptions};
use http::{HeaderMap, Method, StatusCode};
pub use layer::{ThrottleClient, ThrottleClientLayer};

#[cfg(feature = "reqwest")]
pub use self::reqwest::ThrottleMiddleware;
use crate::body::Neglect;
use crate::quota::{Quota, refusal_in};
use crate::{BoxError, BoxFuture, Hints};

/// For a throttle that has no `max_transit`. It covers a connection whose first three attempts are lost.
const MAX_TRANSIT: Duration = Duration::from_secs(10);

/// The longest pause after a first refusal that gives no hint. Each further one makes it four times as long.
const FIRST_BACKOFF: Duration = Duration::from_millis(40);
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

#[derive(Clone)]
struct Client {
    max_retries: u32,
    max_pause: Duration,
    neglect: Neglect,
}

impl Default for Client {
    fn default() -> Self {
        Self { max_retries: 3, max_pause: Duration::from_secs(3_600), neglect: Neglect::default() }
    }
}

/// One HTTP client's way to send one request, perhaps several times.
trait Exchange: Send {
    type Response: Send;
    type Error;

    fn backend(&mut self) -> &mut (dyn Backend + Send);
    fn denied(&mut self, error: BoxError) -> Self::Error;
    /// Sends the request. If `keep` is set it keeps a copy, if it can.
    fn send(&mut self, keep: bool) -> BoxFuture<'_, Result<Self::Response, Self::Error>>;
    /// The method of the copy that was kept.
    fn kept(&self) -> Option<&Method>;
    /// Whether the response is to some other request than the copy that was kept.
    fn was_redirected(&self, _: &Self::Response) -> bool {
        false
    }
    fn head(response: &Self::Response) -> (StatusCode, &HeaderMap);
}

impl Client {
    /// Returns the last response, with the permit that its body is to hold.
    async fn send<X: Exchange>(
        &self,
        quota: &dyn Quota,
        mut options: RequestOptions,
        mut exchange: X,
    ) -> Result<(X::Response, Box<dyn Permit>), X::Error> {
        options.max_transit = MAX_TRANSIT;
        let mut retries = 0;
        loop {
            let admitted = quota.admit(&options, exchange.backend()).await;
            // A refusal is the same error whichever kind of throttle it comes from.
            let mut permit = admitted
                .map_err(|error| exchange.denied(refusal_in(&*error).map_or(error, Into::into)))?;
            let response = exchange.send(retries < self.max_retries).await?;
            let (status, headers) = X::head(&response);
            let is_worth_retrying = self.heed(status, headers, retries, &mut *permit);
            // After a 429 the server has not acted on the request. After a 503 it may have.
            // If the 429 is for the page that it redirected to, it has too.
            let is_untouched =
                status == StatusCode::TOO_MANY_REQUESTS && !exchange.was_redirected(&response);
            let is_safe = |method: &Method| is_untouched || method.is_idempotent();
            if !(is_worth_retrying && exchange.kept().is_some_and(is_safe)) {
                return Ok((response, permit));
            }
            (options.seniority, retries) = (Some(permit.seniority()), retries + 1);
        }
    }

    /// Tells the throttle what the server said, while the slot is still held. Returns whether that was to come back later.
    fn heed(
        &self,
        status: StatusCode,
        headers: &HeaderMap,
        retries: u32,
        permit: &mut dyn Permit,
    ) -> bool {
        let Hints { retry_after, mut remaining } = Hints::read(headers, self.max_pause);
        let is_refusal = match status {
            StatusCode::TOO_MANY_REQUESTS => true,
            // GitHub refuses with 403 too.
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::FORBIDDEN => retry_after.is_some(),
            _ => false,
        };
        if is_refusal {
            let hinted = retry_after.filter(|wait| !wait.is_zero());
            permit.pause_for(hinted.unwrap_or_else(|| backoff(retries).min(self.max_pause)));
            permit.overloaded();
            // `Retry-After` has the last word on when to come back.
            remaining
                .iter_mut()
                .for_each(|quota| quota.reset_in = hinted.unwrap_or(quota.reset_in));
        }
        permit.answered_with(&remaining);
        // A retry before the time that the server named would only be refused again.
        is_refusal
            && status != StatusCode::FORBIDDEN
            && retry_after.is_none_or(|wait| wait.is_zero() || wait < self.max_pause)
    }
}

fn backoff(retries: u32) -> Duration {
    let longest = FIRST_BACKOFF.saturating_mul(4u32.saturating_pow(retries)).min(LONGEST_BACKOFF);
    longest.mul_f64(0.5 + fastrand::f64() / 2.0)
}

/// The settings that the middleware and the layer have in common.
macro_rules! client_settings {
    () => {
        /// How often a refused request is sent again, before its refusal is handed to the caller. The default is 3.
        #[must_use]
        pub fn max_retries(mut self, retries: u32) -> Self {
            self.client.max_retries = retries;
            self
        }

        /// The longest that one header can hold the throttle up. The default is an hour. A request that is told
        /// to stay away this long or longer is not retried.
        #[must_use]
        pub fn max_pause(mut self, limit: std::time::Duration) -> Self {
            self.client.max_pause = limit;
            self
        }
    };
}
use client_settings;

impl Client {
    fn describe(&self, name: &str, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct(name);
        fields
            .field("max_retries", &self.max_retries)
            .field("max_pause", &self.max_pause)
            .finish_non_exhaustive()
    }
}
