//! Events for `tracing`. A request's own fall within whatever span it is polled in.

use tracing::{debug, trace};

use super::event::{Event, cause};

const TARGET: &str = "baton_sync::throttle";

pub(super) fn record(throttle: &str, event: Event) {
    match event {
        Event::Joined(limit) => debug!(target: TARGET, throttle, %limit, "waiting"),
        Event::Admitted { waited } if waited.is_zero() => {
            trace!(target: TARGET, throttle, ?waited, "admitted")
        }
        Event::Admitted { waited } => debug!(target: TARGET, throttle, ?waited, "admitted"),
        Event::Refused(error) => debug!(target: TARGET, throttle, cause = cause(error), "refused"),
        Event::Paused(duration) => debug!(target: TARGET, throttle, ?duration, "paused"),
        Event::Resumed => debug!(target: TARGET, throttle, "resumed"),
        Event::MaxConcurrent(value) => {
            debug!(target: TARGET, throttle, limit = "max_concurrent", value, "limit set")
        }
        Event::Rate(limit, value) => debug!(target: TARGET, throttle, %limit, ?value, "limit set"),
        Event::Left | Event::Released | Event::Learned(..) => {}
    }
}
