//! What a response's headers say of the server's limits.

mod fields;
mod ietf;
mod names;
pub(crate) mod own;
mod report;
mod retry;
mod values;

use std::cmp::Reverse;
use std::time::{Duration, SystemTime};

use baton_sync::throttle::limiter::Remaining;
use http::HeaderMap;
use http::header::{AGE, DATE};
use report::Report;
use values::{counts, texts, within_limits};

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
    /// From `retry-after-ms` or `grpc-retry-pushback-ms`. If those are missing or 0, from `Retry-After`.
    pub retry_after: Option<Duration>,
    /// The scarcest quota of each kind, for [`answered_with`](baton_sync::ThrottlePermit::answered_with).
    pub remaining: Vec<Remaining>,
}

impl Hints {
    /// Reads every form that the [crate's page](crate#what-it-reads) lists. No wait is longer than `cap`.
    ///
    /// A time may be seconds with or without a fraction, a duration such as `1m30s`, seconds or milliseconds since 1970, an
    /// HTTP date or an RFC 3339 timestamp. A moment is measured from the response's `Date`, if it has one, so that the two
    /// clocks need not agree.
    ///
    /// A quota with a period and no reset is taken to be reset after one period, and a count with neither is ignored. When the
    /// names say what is counted and name no period, as `x-ratelimit-reset-tokens` does, the reset is taken as the time until a
    /// bucket is full. Of repeated fields, and of quotas that count the same thing, the most cautious counts.
    ///
    /// What cannot be read is left out. So are fields with `beta` in their name, which servers do not enforce, and the counts
    /// of a cached response.
    ///
    /// At most 64 lines and 8 KiB are read of the rate limit fields together, and as much of any other field. A line that
    /// does not fit is left out.
    pub fn read(headers: &HeaderMap, cap: Duration) -> Self {
        let now = server_time(headers);
        let reports = reports(headers, now).into_iter();
        let mut all: Vec<_> = reports.filter_map(|report| report.remaining(cap)).collect();
        // Of two that are as scarce, the one that says more is kept.
        all.sort_by_key(|quota| {
            (quota.left, Reverse(quota.reset_in), quota.period.is_none(), quota.limit.is_none())
        });

        let mut remaining = Vec::<Remaining>::new();
        for quota in all {
            if remaining.iter().all(|scarcer| scarcer.of != quota.of) {
                remaining.push(quota);
            }
        }
        Self { retry_after: retry::read(headers, now).map(|wait| wait.min(cap)), remaining }
    }
}

/// The longest reset that has no remaining count beside it, up to `cap`. On a refusal, that is the time to come back.
pub(crate) fn lone_reset(headers: &HeaderMap, cap: Duration) -> Option<Duration> {
    let reports = reports(headers, server_time(headers));
    let lone = reports.iter().filter(|report| report.left.is_none());
    lone.filter_map(|report| report.reset_in).max().map(|wait| wait.min(cap))
}

/// The response's `Date`, or else this machine's time.
fn server_time(headers: &HeaderMap) -> SystemTime {
    let date = texts(headers, DATE.as_str()).find_map(|text| httpdate::parse_http_date(text).ok());
    date.unwrap_or_else(SystemTime::now)
}

/// Every quota that the response describes. A cached response tells of the past, so it has none.
fn reports(headers: &HeaderMap, now: SystemTime) -> Vec<Report> {
    let age = |text| counts(text).map(|age| age.count).min();
    if texts(headers, AGE.as_str()).filter_map(age).any(|age| age > 0) {
        return Vec::new();
    }
    let headers = &rate_limit_fields(headers);
    let mut reports = fields::read(headers, now);
    let (own, others) = ietf::read(headers);
    // Our own server repeats one of its quotas in the older fields, less exactly.
    reports.retain(|report| own.iter().all(|own| own.left != report.left));
    reports.extend(own.into_iter().chain(others));
    reports
}

fn rate_limit_fields(headers: &HeaderMap) -> HeaderMap {
    let lines = headers.iter().filter(|(name, _)| names::parse(name.as_str()).is_some());
    let lines = within_limits(lines, |(name, value)| name.as_str().len() + value.len());
    lines.map(|(name, value)| (name.clone(), value.clone())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In seconds, with a cap of 100.
    fn lone(lines: &[&str]) -> Option<u64> {
        let fields = lines.iter().map(|line| line.split_once(": ").unwrap());
        let headers = fields.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        lone_reset(&headers.collect(), Duration::from_secs(100)).map(|wait| wait.as_secs())
    }

    #[test]
    fn a_lone_reset_is_read_in_every_form_and_capped() {
        assert_eq!(lone(&["x-ratelimit-reset: 7", "x-ratelimit-limit: 40"]), Some(7));
        assert_eq!(lone(&["x-ratelimit-reset: 9", "x-ratelimit-reset-after: 7"]), Some(7));
        assert_eq!(lone(&["x-ratelimit-reset: 7", "x-ratelimit-remaining: few"]), Some(7));
        assert_eq!(lone(&["ratelimit: a;t=7"]), Some(7));
        assert_eq!(lone(&["ratelimit: limit=40, reset=7"]), Some(7));
        let moment = ["date: Tue, 14 Nov 2023 22:13:20 GMT", "ratelimit-reset: 1700000007"];
        assert_eq!(lone(&moment), Some(7));
        assert_eq!(lone(&["x-ratelimit-reset: 700"]), Some(100));
    }

    #[test]
    fn the_longest_reset_without_a_count_is_taken() {
        let lines = [
            "x-ratelimit-reset-requests: 3s",
            "x-ratelimit-reset-tokens: 8s",
            "x-ratelimit-reset-tokens-day: 90",
            "x-ratelimit-remaining-tokens-day: 4",
        ];
        assert_eq!(lone(&lines), Some(8));
    }

    #[test]
    fn nothing_else_is_taken_for_a_lone_reset() {
        for lines in [
            &["retry-after: 7"][..],
            &["x-ratelimit-reset: 7", "x-ratelimit-remaining: 0"],
            &["ratelimit: a;r=0;t=7"],
            &["x-ratelimit-limit-minute: 40", "ratelimit-policy: 40;w=60"],
            &["x-beta-ratelimit-reset: 7"],
            &["x-ratelimit-reset: 7", "age: 2"],
        ] {
            assert_eq!(lone(lines), None, "{lines:?}");
        }
    }
}
