//! A keyed throttle's settings.

use std::collections::HashMap;
use std::hash::Hash;

use super::handle::KeyedThrottle;
use super::table::KeyTable;
use crate::throttle::builder::ThrottleBuilder;
use crate::throttle::driver::KeyGroup;
use crate::throttle::error::ConfigError;
use crate::throttle::handle::Throttle;

/// The settings of a [`KeyedThrottle`].
#[derive(Clone, Debug)]
#[must_use]
pub struct KeyedThrottleBuilder<K> {
    per_key: ThrottleBuilder,
    overrides: HashMap<K, ThrottleBuilder>,
    shared: Option<Throttle>,
    max_keys: Option<usize>,
    max_queue: Option<usize>,
}

impl<K: Hash + Eq> KeyedThrottle<K> {
    /// Starts from the limits that each key gets, with their clock and name.
    pub fn builder(per_key: ThrottleBuilder) -> KeyedThrottleBuilder<K> {
        KeyedThrottleBuilder::new(per_key)
    }
}

impl<K: Hash + Eq> KeyedThrottleBuilder<K> {
    fn new(per_key: ThrottleBuilder) -> Self {
        Self { per_key, overrides: HashMap::new(), shared: None, max_keys: None, max_queue: None }
    }

    /// Gives `key` these limits in place of all the usual ones. It keeps the usual clock and name.
    pub fn with_override(mut self, key: K, limits: ThrottleBuilder) -> Self {
        self.overrides.insert(key, limits);
        self
    }

    /// Makes every request pass `throttle` too. Keep a clone to change it, pause it or read its stats.
    ///
    /// At most one request of each key waits for its turn there, so its `max_queue` and `max_wait` apply to those; to bound
    /// all the waiters, use [`max_queue`](Self::max_queue) here. Every waiter hears at once if it closes or shrinks.
    pub fn shared(self, throttle: Throttle) -> Self {
        Self { shared: Some(throttle), ..self }
    }

    /// Refuses a request for a new key with [`TooManyKeys`](crate::ThrottleError::TooManyKeys) while `limit`
    /// others are live. 0 is an error.
    ///
    /// A key that has not recovered is never evicted. Before it refuses, a call looks through up to 1,024 keys
    /// for one that has, so under a larger bound it may refuse while a few of them could make way.
    ///
    /// Under baton-sync-http's `ShedLayer::per_ip`, new callers share keys instead of being refused.
    pub fn max_keys(self, limit: usize) -> Self {
        Self { max_keys: Some(limit), ..self }
    }

    /// Refuses a request with [`QueueFull`](crate::ThrottleError::QueueFull) if it would have to wait and `limit`
    /// others, of any keys, already do. One of a higher priority takes the place of the newest lower one. 0 is an
    /// error: for nobody to wait, give each key `max_queue(0)`.
    pub fn max_queue(self, limit: usize) -> Self {
        Self { max_queue: Some(limit), ..self }
    }

    /// Makes the throttle, or names a setting that is not valid.
    #[track_caller]
    pub fn build(self) -> Result<KeyedThrottle<K>, ConfigError> {
        ConfigError::check(self.max_keys != Some(0), "max_keys", "it must not be zero")?;
        ConfigError::check(
            self.max_queue != Some(0),
            "max_queue",
            "over all keys, it must not be zero",
        )?;
        let group = KeyGroup::new(self.shared.map(|throttle| throttle.0), self.max_queue);
        let keys = KeyTable::new(self.per_key.config(Some(group))?, self.max_keys);
        for (key, limits) in self.overrides {
            keys.add_config(key, keys.usual().with_settings(limits.settings()?));
        }
        Ok(KeyedThrottle::new(keys, self.per_key))
    }
}
