//! When a server says to come back.

use std::time::{Duration, SystemTime};

use http::header::RETRY_AFTER;
use http::{HeaderMap, HeaderName};

use super::names::is_enforced_prefix;
use super::values::{seconds, texts, wait};

/// A field in milliseconds is more exact than `Retry-After`, so it comes first. One that says 0 comes last, because
/// servers send that beside a `Retry-After` that they mean.
pub(super) fn read(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let names = headers.keys().map(HeaderName::as_str).filter(|name| is_in_milliseconds(name));
    let lines = names.flat_map(|name| texts(headers, name));
    let exact = lines.filter_map(seconds).max().map(|wait| wait / 1_000);
    let standard = || texts(headers, RETRY_AFTER.as_str()).filter_map(|text| wait(text, now)).max();
    exact.filter(|wait| !wait.is_zero()).or_else(standard).or(exact)
}

fn is_in_milliseconds(name: &str) -> bool {
    name == "grpc-retry-pushback-ms"
        || name.strip_suffix("retry-after-ms").is_some_and(is_enforced_prefix)
}
