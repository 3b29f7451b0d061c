//! Sending a request through a throttle. The reqwest middleware and the tower layer are this one loop.

mod layer;
#[cfg(feature = "reqwest")]
mod reqwest;
mod verdict;

use std::time::Duration;

use baton_sync::throttle::limiter::{Backend, Permit, RequestOptions, RetryAdvice};
use http::{HeaderMap, Method, StatusCode};
pub use layer::{ThrottleClient, ThrottleClientLayer};
use verdict::{Retry, Verdict};

#[cfg(feature = "reqwest")]
pub use self::reqwest::ThrottleMiddleware;
use crate::body::Neglect;
use crate::quota::{Quota, refusal_in};
use crate::{BoxError, BoxFuture};

/// The most that a throttle with no `max_transit` allows for the way to the server. It covers a connection whose
/// first three attempts are lost.
const MAX_TRANSIT: Duration = Duration::from_secs(10);

/// The default number of retries, and how many more there are for refusals that other requests are getting too.
const RETRIES: u32 = 3;
const SPARE_RETRIES: u32 = 12;

#[derive(Clone)]
struct Client {
    /// `None` for the default.
    max_retries: Option<u32>,
    max_pause: Duration,
    neglect: Neglect,
}

impl Default for Client {
    fn default() -> Self {
        Self {
            max_retries: None,
            max_pause: Duration::from_secs(3_600),
            neglect: Neglect::default(),
        }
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
    /// Whether the error is probably that the server closed an idle connection just as the request was sent on it.
    fn met_stale_connection(&self, _: &Self::Error) -> bool {
        false
    }
    /// Whose response it is.
    fn responder(&self, _: &Self::Response) -> Responder {
        Responder::Addressee
    }
    fn head(response: &Self::Response) -> (StatusCode, &HeaderMap);
}

/// Where a client that follows redirects by itself got its response.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "reqwest"), allow(dead_code, reason = "only reqwest follows redirects"))]
enum Responder {
    Addressee,
    OtherPage,
    OtherHost,
}

impl Client {
    /// Returns the last response, with the permit that its body is to hold.
    async fn send<X: Exchange>(
        &self,
        quota: &dyn Quota,
        mut options: RequestOptions,
        mut exchange: X,
    ) -> Result<(X::Response, Box<dyn Permit>), X::Error> {
        (options.max_transit, options.estimates_transit) = (MAX_TRANSIT, true);
        let mut retries_left = self.max_retries.unwrap_or(RETRIES);
        let mut spare_retries = if self.max_retries.is_some() { 0 } else { SPARE_RETRIES };
        let mut earlier_refusals = 0;
        loop {
            let admitted = quota.admit(&options, exchange.backend()).await;
            // A refusal is the same error whichever kind of throttle it comes from.
            let mut permit = admitted
                .map_err(|error| exchange.denied(refusal_in(&*error).map_or(error, Into::into)))?;
            let response = match exchange.send(retries_left > 0).await {
                Ok(response) => response,
                Err(error)
                    if exchange.met_stale_connection(&error)
                        && exchange.kept().is_some_and(Method::is_idempotent) =>
                {
                    (options.seniority, retries_left) =
                        (Some(permit.seniority()), retries_left - 1);
                    continue;
                }
                Err(error) => return Err(error),
            };
            let responder = exchange.responder(&response);
            let verdict = match (responder, X::head(&response)) {
                (Responder::OtherHost, _) => Verdict::Answered(Vec::new()),
                (_, (status, headers)) => Verdict::of(status, headers, self.max_pause),
            };
            let Some((advice, retry)) = heed(verdict, earlier_refusals, &mut *permit) else {
                return Ok((response, permit));
            };
            // If the refusal is for the page that the server redirected to, the server has acted on the request.
            let is_untouched = retry == Retry::Always && responder == Responder::Addressee;
            let is_safe = |method: &Method| is_untouched || method.is_idempotent();
            if retry == Retry::Never
                || !advice.is_worth_retrying
                || !exchange.kept().is_some_and(is_safe)
            {
                return Ok((response, permit));
            }
            match advice.is_widespread && spare_retries > 0 {
                true => spare_retries -= 1,
                false => retries_left -= 1,
            }
            (options.seniority, earlier_refusals) = (Some(advice.seniority), earlier_refusals + 1);
        }
    }
}

/// Tells the throttle what the server said, while the slot is still held. For a refusal, it returns what the throttle
/// and the server say of a retry.
fn heed(
    verdict: Verdict,
    earlier_refusals: u32,
    permit: &mut dyn Permit,
) -> Option<(RetryAdvice, Retry)> {
    let remaining = match verdict {
        Verdict::Answered(remaining) => remaining,
        Verdict::Failed(remaining) => {
            permit.failed();
            remaining
        }
        Verdict::Pause(wait, remaining) => {
            permit.pause_for(wait);
            permit.failed();
            remaining
        }
        Verdict::Refused(mut refusal, retry) => {
            refusal.earlier_refusals = earlier_refusals;
            return Some((permit.refused(&refusal), retry));
        }
    };
    permit.answered_with(&remaining);
    None
}

/// The settings that the middleware and the layer have in common.
macro_rules! client_settings {
    () => {
        /// How often a refused request is sent again, before its refusal is handed to the caller.
        ///
        /// By default that is 3 times, and up to 12 refusals that come while other requests are being refused too are not
        /// counted. So an outage is not blamed on whichever requests meet it. A number given here counts every refusal.
        #[must_use]
        pub fn max_retries(mut self, retries: u32) -> Self {
            self.client.max_retries = Some(retries);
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
            .field("max_retries", &self.max_retries.unwrap_or(RETRIES))
            .field("max_pause", &self.max_pause)
            .finish_non_exhaustive()
    }
}
