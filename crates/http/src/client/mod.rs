//! Sending a request through a throttle. The reqwest middleware and the tower layer are this one loop.

mod deadline;
mod layer;
mod replay;
#[cfg(feature = "reqwest")]
mod reqwest;
mod retries;
mod settings;
mod verdict;

use std::time::Duration;

use baton_sync::throttle::limiter::{
    Backend, Permit, Remaining, RequestOptions, RetryAdvice, ServerRefusal,
};
use bytes::Buf;
use deadline::Deadline;
use http::header::CONTENT_LENGTH;
use http::{Extensions, HeaderMap, Method, Response, StatusCode};
use http_body::Body;
pub use layer::{ThrottleClient, ThrottleClientLayer};
use retries::Retries;
use settings::Client;
pub use verdict::Verdict;
use verdict::{Outcome, Retry};

#[cfg(feature = "reqwest")]
pub use self::reqwest::ThrottleMiddleware;
use crate::body::{Observer, Slot};
use crate::cost::options_of;
use crate::quota::{Quota, refusal_in};
use crate::{BoxError, BoxFuture, Cost, HeldBody, Hints};

/// The most that a throttle with no `max_transit` allows for the way to the server. It covers a connection whose
/// first three attempts are lost.
const MAX_TRANSIT: Duration = Duration::from_secs(10);

const NOT_KEPT: &str = "only a request that was kept is sent again";

/// One HTTP client's way to send one request, perhaps several times.
trait Exchange: Send {
    type Response: Send;
    type Error;

    fn backend(&mut self) -> &mut (dyn Backend + Send);
    fn denied(&mut self, error: BoxError) -> Self::Error;
    /// Those of the request that is to be sent next.
    fn headers(&mut self) -> &mut HeaderMap;
    /// Sends the request. If `keep` is set it keeps a copy, if it can.
    fn send(&mut self, keep: bool) -> BoxFuture<'_, Result<Self::Response, Self::Error>>;
    /// The method of the copy that was kept.
    fn kept(&self) -> Option<&Method>;
    /// Whether the error is probably that the server closed an idle connection just as the request was sent on it.
    fn met_stale_connection(&self, _: &Self::Error) -> bool {
        false
    }
    fn is_timeout(error: &Self::Error) -> bool;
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

/// What is known of a request before it is sent.
#[cfg_attr(
    not(feature = "tokens"),
    allow(dead_code, reason = "only tokens are counted from the content")
)]
struct Outline<'a> {
    method: &'a Method,
    host: &'a str,
    path: &'a str,
    headers: &'a HeaderMap,
    extensions: &'a Extensions,
    /// The body's bytes, or none if they are not at hand.
    content: &'a [u8],
}

/// One call, over all its attempts.
struct Call {
    options: RequestOptions,
    retries: Retries,
    deadline: Option<Deadline>,
    is_head: bool,
    #[cfg(feature = "tokens")]
    tokens: Option<crate::tokens::Reservation>,
}

/// A call's last response, with the permit that its body is to hold.
struct Answer<R> {
    response: R,
    permit: Box<dyn Permit>,
    verdict: Verdict,
}

impl Client {
    /// `estimate` is the user's, for a request with no cost in its extensions.
    fn call(&self, request: &Outline<'_>, estimate: impl FnOnce() -> Option<Cost>) -> Call {
        let mut options = options_of(request.extensions);
        (options.max_transit, options.estimates_transit) = (MAX_TRANSIT, true);
        let cost = request.extensions.get::<Cost>().cloned().or_else(estimate);
        cost.as_ref().inspect(|cost| cost.apply_to(&mut options));
        Call {
            #[cfg(feature = "tokens")]
            tokens: self.tokens.as_ref().filter(|_| request.method == Method::POST).and_then(
                |counter| {
                    let (target, own) = ((request.host, request.path), cost.and(Some(&options)));
                    counter.reserve(target, request.content, own, self.max_pause)
                },
            ),
            options,
            retries: Retries::new(self.max_retries, self.has_max_pause),
            deadline: Deadline::of(request.headers),
            is_head: request.method == Method::HEAD,
        }
    }

    async fn send<X: Exchange>(
        &self,
        quota: &dyn Quota,
        call: &mut Call,
        mut exchange: X,
    ) -> Result<Answer<X::Response>, X::Error> {
        loop {
            let admitted = call.admit(quota, exchange.backend()).await;
            // A refusal is the same error whichever kind of throttle it comes from.
            let mut permit = admitted
                .map_err(|error| exchange.denied(refusal_in(&*error).map_or(error, Into::into)))?;
            let is_rushed = call.deadline.is_some_and(|it| it.pass_on(exchange.headers()));
            let response = match exchange.send(call.retries.any_left()).await {
                Ok(response) => response,
                Err(error) => {
                    let advice = match X::is_timeout(&error) && !is_rushed {
                        true => permit.timed_out(),
                        false => RetryAdvice::new(
                            exchange.met_stale_connection(&error) && call.retries.may_reconnect(),
                            permit.seniority(),
                        ),
                    };
                    if exchange.kept().is_some_and(Method::is_idempotent) && call.retry(advice) {
                        continue;
                    }
                    permit.failed();
                    return Err(error);
                }
            };
            let responder = exchange.responder(&response);
            #[cfg_attr(not(feature = "tokens"), allow(unused_mut))]
            let (mut verdict, mut remaining) = self.judge(responder, X::head(&response));
            if is_rushed && verdict.outcome == Outcome::Timeout {
                verdict.outcome = Outcome::Failure;
            }
            #[cfg(feature = "tokens")]
            if let Some(tokens) = &mut call.tokens {
                // A 503 says nothing of how the server counts.
                let (status, headers) = X::head(&response);
                let is_refusal = verdict.is_overload() && !status.is_server_error();
                tokens.hear(is_refusal, headers, &mut remaining);
            }
            let advice = self.heed(verdict, remaining, &mut call.retries, &mut *permit);
            // If the refusal is for the page that the server redirected to, the server has acted on the request.
            let is_safe = |method: &Method| match verdict.retry {
                Retry::Always if responder == Responder::Addressee => true,
                Retry::Always | Retry::IfIdempotent => method.is_idempotent(),
                Retry::Never => false,
            };
            if advice
                .is_some_and(|advice| exchange.kept().is_some_and(is_safe) && call.retry(advice))
            {
                continue;
            }
            if advice.is_some() {
                permit.failed();
            }
            return Ok(Answer { response, permit, verdict });
        }
    }

    /// What the response means, and what it says is left.
    fn judge(
        &self,
        responder: Responder,
        (status, headers): (StatusCode, &HeaderMap),
    ) -> (Verdict, Vec<Remaining>) {
        let (usual, remaining) = if responder == Responder::OtherHost {
            (Verdict::success(), Vec::new())
        } else {
            let hints = Hints::read(headers, self.max_pause);
            (Verdict::usual(status, headers, &hints, self.max_pause), hints.remaining)
        };
        (self.judge.as_ref().map_or(usual, |judge| judge(status, headers, usual)), remaining)
    }

    /// Tells the throttle what the server said, while the slot is still held. For a refusal or a timeout, it returns the throttle's
    /// advice on a retry.
    fn heed(
        &self,
        verdict: Verdict,
        mut remaining: Vec<Remaining>,
        retries: &mut Retries,
        permit: &mut dyn Permit,
    ) -> Option<RetryAdvice> {
        let wait = verdict.wait().map(|wait| wait.min(self.max_pause));
        if verdict.outcome != Outcome::Overload {
            wait.inspect(|&wait| permit.pause_for(wait));
            if verdict.outcome == Outcome::Failure {
                permit.failed();
            }
            let advice = (verdict.outcome == Outcome::Timeout).then(|| permit.timed_out());
            permit.answered_with(&remaining);
            return advice;
        }
        // The wait has the last word on when to come back. A bucket's reset says how fast it refills, so it stays.
        for quota in remaining.iter_mut().filter(|quota| !quota.is_bucket) {
            quota.reset_in = wait.map_or(quota.reset_in, |wait| wait.min(quota.reset_in));
        }
        let mut refusal = ServerRefusal::default();
        (refusal.retry_after, refusal.remaining) = (wait, remaining);
        (refusal.max_pause, refusal.earlier_refusals) = (self.max_pause, retries.refusals);
        retries.refusals = retries.refusals.saturating_add(1);
        Some(permit.refused(&refusal))
    }

    /// Has the response's body hold the permit.
    fn hold<B: Body<Data: Buf> + Send + 'static>(
        &self,
        call: Call,
        Answer { response, permit, verdict }: Answer<Response<B>>,
    ) -> Response<HeldBody<B::Data, B::Error>> {
        // A client that decompresses does not know that such a body has ended until it is read.
        let has_no_body = call.is_head
            || matches!(response.status().as_u16(), 101 | 204 | 304)
            || response.headers().get(CONTENT_LENGTH).is_some_and(|length| length == "0")
            || response.body().is_end_stream();
        let slot = (!has_no_body).then(|| Slot::lapsing(permit, &self.lapses));
        let is_success = verdict.is_success() && response.status().is_success();
        let observer = call.observer().filter(|_| is_success);
        response.map(|body| HeldBody::new(body, slot, observer))
    }
}

impl Call {
    async fn admit(
        &mut self,
        quota: &dyn Quota,
        backend: &mut (dyn Backend + Send),
    ) -> Result<Box<dyn Permit>, BoxError> {
        #[cfg(feature = "tokens")]
        let mut discounting;
        #[cfg(feature = "tokens")]
        let backend: &mut (dyn Backend + Send) = match &mut self.tokens {
            Some(tokens) => {
                discounting = tokens.queue(&mut self.options, backend);
                &mut discounting
            }
            None => backend,
        };
        let admission = quota.admit(&self.options, backend);
        match self.deadline {
            Some(deadline) => deadline.bound(admission).await,
            None => admission.await,
        }
    }

    /// Prepares another attempt, if that is advised and there is one left.
    fn retry(&mut self, advice: RetryAdvice) -> bool {
        self.options.seniority = Some(advice.seniority);
        advice.is_worth_retrying && self.retries.spend(advice)
    }

    #[cfg(feature = "tokens")]
    fn observer(self) -> Option<Box<dyn Observer>> {
        Some(self.tokens?.observer())
    }

    #[cfg(not(feature = "tokens"))]
    fn observer(self) -> Option<Box<dyn Observer>> {
        None
    }
}
