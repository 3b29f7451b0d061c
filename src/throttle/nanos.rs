//! A throttle's time, as integers.

use std::time::Duration;

/// Nanoseconds: a span, or a moment counted from a throttle's start. Sums saturate at [`NEVER`].
pub(super) type Nanos = u64;

/// A moment that no clock reaches, 584 years on.
pub(super) const NEVER: Nanos = Nanos::MAX;

pub(super) const SECOND: Nanos = 1_000_000_000;
pub(super) const MILLISECOND: Nanos = 1_000_000;

#[inline]
pub(super) fn nanos(span: Duration) -> Nanos {
    span.as_secs().saturating_mul(1_000_000_000).saturating_add(span.subsec_nanos().into())
}

/// How long it is from `now` until `moment`, if that ever comes.
pub(super) fn wait_until(moment: Nanos, now: Nanos) -> Option<Duration> {
    (moment != NEVER).then(|| Duration::from_nanos(moment.saturating_sub(now)))
}

/// A number below `range` that follows no pattern in `now`. It serves as jitter, and is repeatable under a manual clock.
pub(super) fn scatter(now: Nanos, range: u64) -> u64 {
    let mixed = (now ^ now >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((u128::from(mixed) * u128::from(range)) >> 64) as u64
}
