//! How a replica backs off from a server that refuses it.
//!
//! The rules are a local throttle's, and one is kept for each key to apply them. Each request that Redis grants passes
//! it too. It has the fleet's limits, made so large that they never hold a request up. So all that it does is to probe,
//! to give up, to estimate transit times, and to say for how long to pause and what share of the rates to fall back on.
//! The last two are passed on to Redis, and hold for the whole fleet.

use std::time::Duration;

use baton_sync::throttle::limiter::RequestOptions;
use baton_sync::throttle::{ConfigError, Limit, Request, ThrottleBuilder};
use baton_sync::{KeyedThrottle, Rate};

use crate::key::Key;

/// How much larger than the fleet's its limits are.
const SCALE: u64 = 1 << 30;

pub(crate) struct Backoff {
    keys: KeyedThrottle<Key>,
    /// The period of the rate in whose terms a throttle states its even pace.
    period: Option<Duration>,
}

/// How one key stands.
#[derive(Clone, Copy)]
pub(crate) struct Restraint {
    pub(crate) paused_for: Duration,
    /// The share of the rates that it has fallen back on, evenly spaced.
    pub(crate) even_share: Option<f64>,
}

impl Backoff {
    /// `patience` has the `max_wait` and the `give_up_after`.
    pub(crate) fn new(
        patience: ThrottleBuilder,
        max_concurrent: Option<usize>,
        rates: &[(Limit, Rate)],
    ) -> Result<Self, ConfigError> {
        let scaled = |amount: u64| amount.saturating_mul(SCALE);
        let slots =
            max_concurrent.map(|slots| scaled(slots as u64).try_into().unwrap_or(usize::MAX));
        let limits = rates.iter().fold(
            slots.into_iter().fold(patience, ThrottleBuilder::max_concurrent),
            |limits, &(limit, rate)| {
                let window = Rate::new(scaled(rate.count()), rate.period());
                let rate =
                    if rate.is_bucket() { window.burst(scaled(rate.capacity())) } else { window };
                if matches!(limit, Limit::Rate(_)) {
                    limits.rate(rate)
                } else {
                    limits.budget(rate)
                }
            },
        );
        let periods =
            rates.iter().map(|(limit, rate)| (!matches!(limit, Limit::Rate(_)), rate.period()));
        Ok(Self {
            keys: KeyedThrottle::builder(limits).build()?,
            period: periods.min().map(|first| first.1),
        })
    }

    /// What a request must pass as it leaves. `transit` is the longest that its transit time can be.
    pub(crate) fn request(
        &self,
        key: &Key,
        options: &RequestOptions,
        transit: Duration,
    ) -> Request {
        let request = self.keys.request(key);
        if options.estimates_transit { request.or_estimated_transit(transit) } else { request }
    }

    pub(crate) fn restraint(&self, key: &Key) -> Restraint {
        let stats = self.keys.stats(key);
        let share =
            |(period, pace): (Duration, Rate)| period.div_duration_f64(pace.period()).min(1.0);
        Restraint {
            paused_for: stats.paused_for,
            even_share: self.period.zip(stats.even_pace).map(share),
        }
    }
}
