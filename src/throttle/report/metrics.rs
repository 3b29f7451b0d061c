//! Events as counters, gauges and a histogram. Each is looked up when it is used, so the recorder may be installed late.

use std::string::ToString;
use std::sync::Arc;

use metrics::{
    Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

use super::event::{Event, cause};

const ADMITTED: &str = "baton_throttle_admitted_total";
const REFUSED: &str = "baton_throttle_refused_total";
const HELD_UP: &str = "baton_throttle_held_up_total";
const PAUSES: &str = "baton_throttle_pauses_total";
const IN_FLIGHT: &str = "baton_throttle_in_flight";
const QUEUED: &str = "baton_throttle_queued";
const LIMIT: &str = "baton_throttle_limit";
const WAIT: &str = "baton_throttle_wait_seconds";

pub(super) fn describe() {
    describe_counter!(ADMITTED, Unit::Count, "Requests let through");
    describe_counter!(REFUSED, Unit::Count, "Requests refused, by cause");
    describe_counter!(
        HELD_UP,
        Unit::Count,
        "Requests that joined the queue, by the limit that held it up"
    );
    describe_counter!(PAUSES, Unit::Count, "Pauses asked for");
    describe_gauge!(IN_FLIGHT, Unit::Count, "Permits held");
    describe_gauge!(QUEUED, Unit::Count, "Requests waiting");
    describe_gauge!(LIMIT, "Each present limit: permits at once, or a rate's count a second");
    describe_histogram!(
        WAIT,
        Unit::Seconds,
        "How long each request that was let through had waited"
    );
}

pub(super) fn record(name: &Arc<str>, event: Event) {
    let name = || Arc::clone(name);
    match event {
        Event::Joined(limit) => {
            gauge!(QUEUED, "throttle" => name()).increment(1);
            counter!(HELD_UP, "throttle" => name(), "limit" => limit.to_string()).increment(1);
        }
        Event::Left => gauge!(QUEUED, "throttle" => name()).decrement(1),
        Event::Admitted { waited } => {
            gauge!(IN_FLIGHT, "throttle" => name()).increment(1);
            counter!(ADMITTED, "throttle" => name()).increment(1);
            histogram!(WAIT, "throttle" => name()).record(waited);
        }
        Event::Refused(error) => {
            counter!(REFUSED, "throttle" => name(), "cause" => cause(error)).increment(1)
        }
        Event::Released => gauge!(IN_FLIGHT, "throttle" => name()).decrement(1),
        Event::Paused(_) => counter!(PAUSES, "throttle" => name()).increment(1),
        Event::Resumed => {}
        Event::MaxConcurrent(limit) => {
            gauge!(LIMIT, "throttle" => name(), "limit" => "max_concurrent").set(limit as f64);
        }
        Event::Rate(limit, rate) => {
            let per_second = rate.count as f64 / rate.period.as_secs_f64();
            gauge!(LIMIT, "throttle" => name(), "limit" => limit.to_string()).set(per_second);
        }
    }
}
