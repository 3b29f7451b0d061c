//! A throttle's time, as integers.

use std::time::Duration;

/// Nanoseconds: a span, or a moment counted from a throttle's start. Sums saturate at [`NEVER`].
pub(super) type Nanos = u64;

/// A moment that no clock reaches, 584 years on.
pub(super) const NEVER: Nanos = Nanos::MAX;

#[inline]
pub(super) fn nanos(span: Duration) -> Nanos {
    span.as_secs().saturating_mul(1_000_000_000).saturating_add(span.subsec_nanos().into())
}

/// How long it is from `now` until `moment`, if that ever comes.
pub(super) fn wait_until(moment: Nanos, now: Nanos) -> Option<Duration> {
    (moment != NEVER).then(|| Duration::from_nanos(moment.saturating_sub(now)))
}
