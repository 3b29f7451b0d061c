//! What the middleware sees of a fleet throttle.

use std::net::IpAddr;
use std::time::Duration;

use baton_sync::throttle::limiter::{Admitting, Backend, Balance, Limiter, RequestOptions};

use crate::{FleetRequest, FleetThrottle};

/// Implements `Limiter` for one type of key, given the handle for such a key.
macro_rules! limiter_for {
    ($(#[$doc:meta])* $key:ty, $for_key:expr) => {
        $(#[$doc])*
        impl Limiter<$key> for FleetThrottle {
            fn admit<'a>(
                &'a self,
                key: &'a $key,
                options: &'a RequestOptions,
                backend: &'a mut (dyn Backend + Send),
            ) -> Admitting<'a> {
                let request = FleetRequest { throttle: $for_key(self, key), options: options.clone() };
                Box::pin(async move { Ok(Box::new(request.admit(false, backend).await??) as _) })
            }

            fn wait_hint(&self, key: &$key, _: &RequestOptions) -> Option<Duration> {
                $for_key(self, key).with_lane(|lane, turn| lane.wait_hint(turn.now))
            }

            fn knows_key(&self, key: &$key) -> bool {
                self.replica().has_lane($for_key(self, key).record())
            }

            fn key_fullness(&self, options: &RequestOptions) -> Option<f64> {
                let (lanes, most) = (self.replica().lane_count(), options.max_keys?);
                Some(if lanes < most { lanes as f64 / most as f64 } else { 1.0 })
            }

            fn balances(&self, key: &$key, options: &RequestOptions) -> Vec<Balance> {
                let cost = self.replica().settings.cost_of(options).unwrap_or_default();
                $for_key(self, key).with_lane(|lane, turn| lane.balances(&cost, turn))
            }

            fn has_closed(&self) -> bool {
                self.is_closed()
            }
        }
    };
}

limiter_for!((), |throttle: &Self, _| throttle.clone());
limiter_for!(String, Self::key);
limiter_for!(
    /// The key is the address as text.
    IpAddr,
    |throttle: &Self, address: &IpAddr| throttle.key(address.to_string())
);
