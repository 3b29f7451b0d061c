//! What a response's headers say of the server's limits.

mod ietf;
mod values;

use std::time::{Duration, SystemTime};

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::Remaining;
use http::HeaderMap;
use http::header::{AGE, DATE, RETRY_AFTER};
use values::{count, texts, wait};

const REQUESTS: Limit = Limit::Rate(0);
const TOKENS: Limit = Limit::Budget(0);
const INPUT: Limit = Limit::NamedBudget("input");
const OUTPUT: Limit = Limit::NamedBudget("output");

/// What is counted, the field with what is left of it, and the fields with its reset, the best first.
#[rustfmt::skip]
const PAIRS: [(Limit, &str, &[&str]); 9] = [
    (REQUESTS, "ratelimit-remaining", &["ratelimit-reset"]),
    (REQUESTS, "x-ratelimit-remaining", &["x-ratelimit-reset-after", "x-ratelimit-reset"]),
    (REQUESTS, "x-rate-limit-remaining", &["x-rate-limit-reset"]),
    (REQUESTS, "x-ratelimit-remaining-requests", &["x-ratelimit-reset-requests"]),
    (TOKENS, "x-ratelimit-remaining-tokens", &["x-ratelimit-reset-tokens"]),
    (REQUESTS, "anthropic-ratelimit-requests-remaining", &["anthropic-ratelimit-requests-reset"]),
    (TOKENS, "anthropic-ratelimit-tokens-remaining", &["anthropic-ratelimit-tokens-reset"]),
    (INPUT, "anthropic-ratelimit-input-tokens-remaining", &["anthropic-ratelimit-input-tokens-reset"]),
    (OUTPUT, "anthropic-ratelimit-output-tokens-remaining", &["anthropic-ratelimit-output-tokens-reset"]),
];

/// What a response says of when to come back, and of how much is left. The middleware and the client layer
/// act on it by themselves; it is public for clients that they do not fit.
///
/// ```
/// use baton_sync_http::Hints;
/// use std::time::Duration;
///
/// let response = http::Response::builder().header("Retry-After", "1.5").body(()).unwrap();
/// let hints = Hints::read(response.headers(), Duration::from_secs(60));
/// assert_eq!(hints.retry_after, Some(Duration::from_millis(1_500)));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hints {
    /// From `retry-after-ms`, or else `Retry-After`.
    pub retry_after: Option<Duration>,
    /// The scarcest quota of each kind, for [`answered_with`](baton_sync::ThrottlePermit::answered_with).
    pub remaining: Vec<Remaining>,
}

impl Hints {
    /// Reads every form that the [crate's page](crate#what-it-reads) lists. No wait is longer than `cap`.
    ///
    /// What cannot be read is left out, and of repeated fields the most cautious counts. A moment is measured from
    /// the response's `Date`, if it has one, so that the two clocks need not agree.
    pub fn read(headers: &HeaderMap, cap: Duration) -> Self {
        let date =
            texts(headers, DATE.as_str()).find_map(|text| httpdate::parse_http_date(text).ok());
        let now = date.unwrap_or_else(SystemTime::now);
        let longest = |name| texts(headers, name).filter_map(|text| wait(text, now)).max();
        let milliseconds = texts(headers, "retry-after-ms").filter_map(values::seconds).max();
        let retry_after =
            milliseconds.map(|wait| wait / 1_000).or_else(|| longest(RETRY_AFTER.as_str()));

        let pairs = PAIRS.into_iter().filter_map(|(of, left, resets)| {
            let left = texts(headers, left).filter_map(count).min()?;
            Some((of, left, resets.iter().find_map(|reset| longest(reset))?))
        });
        let policies = ietf::read(headers).into_iter().map(|(left, reset)| (REQUESTS, left, reset));
        // A cached response tells of the past.
        let is_fresh = texts(headers, AGE.as_str()).filter_map(count).all(|age| age == 0);
        let mut all: Vec<_> = pairs.chain(policies).filter(|_| is_fresh).collect();
        all.sort_by_key(|&(_, left, reset)| (left, std::cmp::Reverse(reset)));

        let mut remaining = Vec::<Remaining>::new();
        for (of, left, reset) in all {
            if remaining.iter().all(|scarcer| scarcer.of != of) {
                remaining.push(Remaining::new(of, left, reset.min(cap)));
            }
        }
        Self { retry_after: retry_after.map(|wait| wait.min(cap)), remaining }
    }
}
