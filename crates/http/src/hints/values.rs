//! Counts and times, in the forms that servers write them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::HeaderMap;
use jiff::{SignedDuration, Timestamp};

/// A number of seconds this large, 31 years, is a moment since 1970 and not a delay. A thousand times more is in milliseconds.
const EPOCH_SECONDS: Duration = Duration::from_secs(1_000_000_000);

/// Each line of the field that is text.
pub(super) fn texts<'a>(
    headers: &'a HeaderMap,
    name: &str,
) -> impl Iterator<Item = &'a str> + use<'a> {
    headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok()).map(str::trim)
}

/// A proxy may have joined repeated lines with commas.
fn members(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim)
}

/// Digits, perhaps with a fraction.
fn number(text: &str) -> Option<f64> {
    text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then(|| text.parse().ok())?
}

/// Rounded down.
pub(super) fn count(text: &str) -> Option<u64> {
    members(text).filter_map(number).map(|count| count as u64).min()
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
    text.to_ascii_lowercase().parse::<SignedDuration>().ok()?.try_into().ok()
}
