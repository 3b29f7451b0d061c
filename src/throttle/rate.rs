//! How much may pass in how long.

use std::fmt;
use std::time::Duration;

use super::error::ConfigError;

/// A limit on requests, or on their cost, over time.
///
/// | | Guarantee | Use it when |
/// |---|---|---|
/// | `Rate::new(n, period)` | never more than `n` in any window of length `period` | the server allows a whole period's worth at once |
/// | the same with `.evenly()` | the same, with `period/n` between requests | the server refuses bursts, or you do not know |
/// | the same with `.burst(b)` | at most `b + n·T/period` in any span `T` | the server states a burst |
///
/// A window remembers at most about 1,150 entries, however large `n` is. Beyond 128, admissions that
/// are close together share an entry, which costs at most 0.1% of the rate. The arithmetic is in
/// integer nanoseconds, and drops no fractions.
///
/// A zero count, period or burst is an error from whatever the rate is given to.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Rate {
    pub(super) count: u64,
    pub(super) period: Duration,
    pub(super) burst: Option<u64>,
    pub(super) is_even: bool,
}

impl Rate {
    /// At most `n` in any window of length `period`.
    pub const fn new(n: u64, period: Duration) -> Self {
        Self { count: n, period, burst: None, is_even: false }
    }

    /// At most `n` in any second.
    pub const fn per_second(n: u64) -> Self {
        Self::new(n, Duration::from_secs(1))
    }

    /// At most `n` in any minute.
    pub const fn per_minute(n: u64) -> Self {
        Self::new(n, Duration::from_secs(60))
    }

    /// Makes this a token bucket that holds `burst` tokens, starts full, and refills at the rate.
    ///
    /// Timers fire late, and tokens that do not fit meanwhile are gone. To reach the full rate, allow a
    /// few milliseconds' worth, and under `max_transit` a round trip's.
    pub const fn burst(self, burst: u64) -> Self {
        Self { burst: Some(burst), is_even: false, ..self }
    }

    /// Makes this a window whose requests leave evenly spaced: at 50 a second, one every 20 ms. It suits every way in
    /// which a server may count, at the price of never allowing a burst. It replaces a [`burst`](Self::burst).
    ///
    /// The spacing goes by departure, and does not wait for answers. For a budget, each request is followed by a gap in
    /// proportion to its cost. A request that leaves up to 10 ms late does not delay the next, so timers cost nothing.
    pub const fn evenly(self) -> Self {
        Self { burst: None, is_even: true, ..self }
    }

    /// Whether its requests leave [evenly](Self::evenly) spaced.
    pub const fn is_even(self) -> bool {
        self.is_even
    }

    /// How much may pass in each [`period`](Self::period).
    pub const fn count(self) -> u64 {
        self.count
    }

    /// The length of the window, or the time in which a bucket gains [`count`](Self::count) tokens.
    pub const fn period(self) -> Duration {
        self.period
    }

    /// Whether it is a token bucket, and not a window.
    pub const fn is_bucket(self) -> bool {
        self.burst.is_some()
    }

    /// The largest amount that can ever pass at once: a bucket's burst, or a window's count.
    #[inline]
    pub fn capacity(self) -> u64 {
        self.burst.unwrap_or(self.count)
    }

    pub(super) fn validate(self, setting: &'static str) -> Result<(), ConfigError> {
        ConfigError::check(self.count > 0, setting, "its count must not be zero")?;
        ConfigError::check(!self.period.is_zero(), setting, "its period must not be zero")?;
        ConfigError::check(self.burst != Some(0), setting, "its burst must not be zero")
    }
}

// `baton-sync-redis` compares replicas' limits by this text, so for an older kind of rate it must stay as it is.
impl fmt::Debug for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Rate");
        fields
            .field("count", &self.count)
            .field("period", &self.period)
            .field("burst", &self.burst);
        if self.is_even {
            fields.field("is_even", &true);
        }
        fields.finish()
    }
}
