//! The real time, exact for those who wait and rough for those who do not.

use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::time::{HAS_CLOCK, Instant};

/// Nanoseconds, from 1 at the first reading.
pub(super) type Nanos = u64;

/// When a watching thread last looked, or 0 if there is none.
static ROUGH: AtomicU64 = AtomicU64::new(0);

pub(super) fn nanos(span: Duration) -> Nanos {
    span.as_nanos().try_into().unwrap_or(Nanos::MAX)
}

/// With no clock the time stands still, so that the primitives work and only the reports refuse to.
pub(super) fn now() -> Nanos {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    if HAS_CLOCK { nanos(START.elapsed()) + 1 } else { 1 }
}

#[inline]
pub(super) fn rough() -> Nanos {
    ROUGH.load(Relaxed)
}

pub(super) fn set_rough(time: Nanos) {
    ROUGH.store(time, Relaxed);
}
