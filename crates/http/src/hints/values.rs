//! Counts and times, in the forms that servers write them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::HeaderMap;
use jiff::{SignedDuration, Timestamp};

/// A number of seconds this large, 31 years, is a moment since 1970 and not a delay. A thousand times more is in milliseconds.
const EPOCH_SECONDS: Duration = Duration::from_secs(1_000_000_000);

/// The most that is read of one field, and of all the rate limit fields together. Servers send a few dozen short lines.
/// Quotas of different lines are compared in pairs, which the bound on lines keeps linear in the bytes.
const MAX_LINES: usize = 64;
const MAX_BYTES: usize = 8 << 10;

/// The lines that fit in those limits. A long one does not hide the shorter ones after it.
pub(super) fn within_limits<L>(
    lines: impl Iterator<Item = L>,
    bytes: impl Fn(&L) -> usize,
) -> impl Iterator<Item = L> {
    let mut left = MAX_BYTES;
    let fitting =
        lines.filter(move |line| left.checked_sub(bytes(line)).map(|rest| left = rest).is_some());
    fitting.take(MAX_LINES)
}

/// Each line of the field that is text.
pub(super) fn texts<'a>(
    headers: &'a HeaderMap,
    name: &str,
) -> impl Iterator<Item = &'a str> + use<'a> {
    within_limits(headers.get_all(name).into_iter(), |value| value.len())
        .filter_map(|value| value.to_str().ok())
        .map(str::trim)
}

/// A proxy may have joined repeated lines with commas.
fn members(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim)
}

/// Digits, perhaps with a fraction.
fn number(text: &str) -> Option<f64> {
    text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then(|| text.parse().ok())?
}

/// A number, perhaps with a window, as in `100;w=60`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Count {
    /// Rounded down.
    pub count: u64,
    pub window: Option<Duration>,
}

/// Each member of the list that can be read.
pub(super) fn counts(text: &str) -> impl Iterator<Item = Count> {
    members(text).filter_map(|member| {
        let mut parts = member.split(';').map(str::trim);
        let count = number(parts.next()?)? as u64;
        let is_window = |key: &str| ["w", "window"].iter().any(|w| key.eq_ignore_ascii_case(w));
        let window = parts.filter_map(|part| part.split_once('=')).find(|(key, _)| is_window(key));
        Some(Count { count, window: window.and_then(|(_, value)| period(value)) })
    })
}

/// The length of a window, which is never zero.
pub(super) fn period(text: &str) -> Option<Duration> {
    let lengths = members(text).filter_map(|member| seconds(member).or_else(|| with_units(member)));
    lengths.max().filter(|period| !period.is_zero())
}

pub(super) fn seconds(text: &str) -> Option<Duration> {
    number(text).map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// A delay, or the time from `now` to a moment, which is zero if that has passed.
pub(super) fn wait(text: &str, now: SystemTime) -> Option<Duration> {
    if let Ok(moment) = httpdate::parse_http_date(text) {
        return Some(moment.duration_since(now).unwrap_or_default());
    }
    // What is left of a date that could not be read, such as its day, is no delay.
    let waits: Option<Vec<_>> = members(text).map(|member| one_wait(member, now)).collect();
    waits?.into_iter().max()
}

fn one_wait(text: &str, now: SystemTime) -> Option<Duration> {
    let since_epoch = now.duration_since(UNIX_EPOCH).unwrap_or_default();
    if let Some(seconds) = seconds(text) {
        return Some(match seconds {
            delay if delay < EPOCH_SECONDS => delay,
            moment if moment < 1_000 * EPOCH_SECONDS => moment.saturating_sub(since_epoch),
            milliseconds => (milliseconds / 1_000).saturating_sub(since_epoch),
        });
    }
    if let Ok(moment) = text.parse::<Timestamp>() {
        return Some(
            Duration::try_from(moment.as_duration())
                .unwrap_or_default()
                .saturating_sub(since_epoch),
        );
    }
    with_units(text)
}

/// A duration such as `1m30s`.
fn with_units(text: &str) -> Option<Duration> {
    text.to_ascii_lowercase().parse::<SignedDuration>().ok()?.try_into().ok()
}
