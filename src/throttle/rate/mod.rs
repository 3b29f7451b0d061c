//! How much may pass in how long.

mod display;
mod number;
mod parse;
pub(super) mod parse_error;
mod scanner;
#[cfg(feature = "serde")]
mod serde;
mod unit;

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
///
/// # As text
///
/// [`FromStr`](std::str::FromStr) reads a rate as people write it. [`Display`](fmt::Display) writes text that reads back
/// as an equal rate. With the `serde` feature, a rate is serialized as the same string.
///
/// ```
/// use baton_sync::Rate;
///
/// assert_eq!("30,000 tokens/min".parse(), Ok(Rate::per_minute(30_000)));
/// assert_eq!("10r/s burst=5".parse(), Ok(Rate::per_second(10).burst(5)));
/// assert_eq!(Rate::per_hour(5_000).evenly().to_string(), "5000/hour evenly");
/// ```
///
/// ```text
/// rate      = ["rate" ["=" | ":"]] amount (per period | shorthand) {option}
/// amount    = number ["k" | "thousand" | "M" | "million"] [noun]
/// per       = "/" | "per" | "a" | "an" | "every" | "each" | "in"
/// period    = unit | number unit {number unit}
/// shorthand = "rps" | "rpm" | "rph" | "rpd" | "hourly" | "daily" | "weekly"
/// option    = "burst" ["=" | ":" | "of"] amount | "evenly" | "nodelay"
/// ```
///
/// A shorthand may also start with `q` or `t`, as in `qps` and `TPM`. Spaces are needed only between words. Line ends,
/// a byte order mark, one pair of quotes around the text, and the signs `,;.()` around the options are ignored.
///
/// | Unit | Other names |
/// |---|---|
/// | `nanosecond(s)` | `ns`, `nsec(s)`, `nanos` |
/// | `microsecond(s)` | `us`, `µs`, `usec(s)`, `micros` |
/// | `millisecond(s)` | `ms`, `msec(s)`, `millis` |
/// | `second(s)` | `s`, `sec(s)` |
/// | `minute(s)` | `m`, `min(s)` |
/// | `hour(s)` | `h`, `hr(s)` |
/// | `day(s)`, of 24 hours | `d` |
/// | `week(s)` | `w`, `wk(s)` |
///
/// - **Letter case** matters in one place: a million is a capital `M`, and `5m/s` is refused. As a unit, `m` and `M` are
///   both a minute.
/// - **Digits** may be grouped in threes by commas, underscores, apostrophes or spaces, one kind in each number.
///   The decimal mark is a point. `1,5` and `10,00` are refused. So are `1.000` and `12.345`, whose point could mark
///   thousands, but `0.125` is read.
/// - **A fractional count** stretches the period until the count is whole, so `0.5/s` is 1 in 2 seconds and `2.5/s` is 5
///   in 2 seconds. `0.333/s` would let 333 leave at once. A stretch of more than ten times therefore needs `evenly` or
///   a burst, unless the count comes to 1.
/// - **A noun** changes nothing. It is one of `r`, `req`, `request`, `call`, `query`, `hit`, `time`, `attempt`, `op`,
///   `operation`, `msg`, `message`, `event`, `job`, `item`, `conn`, `connection`, `tok`, `token`, `point`, `unit`,
///   `credit` and `byte`, or its plural. Any other word is refused, so `10 MB/s` is never taken for 10 a second.
/// - **A period** with several units goes from the longest to the shortest, as in `1m30s`, and each term is a whole
///   number of nanoseconds. Months and years have no fixed length, and are refused.
/// - **Options** come in any order, once each. `burst` and `evenly` exclude each other. nginx's `nodelay` is allowed
///   with a burst, and changes nothing. `10r/s` alone is a window like `10/s`, so add `evenly` for an nginx that allows no burst.
///
/// A count without a period is refused, and so is a count, period or burst that is zero, negative or too large.
/// The [`ParseRateError`](crate::throttle::ParseRateError) names the cause and shows a right form.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Rate {
    pub(super) count: u64,
    pub(super) period: Duration,
    pub(super) burst: Option<u64>,
    pub(super) is_even: bool,
}

impl Rate {
    /// So many a second, to two figures or more, in a unit that a person reads.
    pub(super) fn about(per_second: f64) -> Self {
        let unit =
            [1, 60].into_iter().find(|&unit| per_second * unit as f64 >= 10.0).unwrap_or(3_600);
        Self::new((per_second * unit as f64).round() as u64, Duration::from_secs(unit))
    }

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

    /// At most `n` in any hour.
    pub const fn per_hour(n: u64) -> Self {
        Self::new(n, Duration::from_secs(3_600))
    }

    /// At most `n` in any 24 hours. The window slides, and does not start afresh at midnight.
    pub const fn per_day(n: u64) -> Self {
        Self::new(n, Duration::from_secs(86_400))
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
