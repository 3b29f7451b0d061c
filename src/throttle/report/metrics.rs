//! Events as counters, gauges and a histogram. Each is looked up when it is used, so the recorder may be installed late.

use std::collections::BTreeMap;
use std::string::ToString;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use metrics::{
    Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

use super::event::{CAUSES, Event, cause};
use crate::throttle::limit::Limit;
use crate::throttle::rate::Rate;

const ADMITTED: &str = "baton_throttle_admitted_total";
const REFUSED: &str = "baton_throttle_refused_total";
const HELD_UP: &str = "baton_throttle_held_up_total";
const PAUSES: &str = "baton_throttle_pauses_total";
const IN_FLIGHT: &str = "baton_throttle_in_flight";
const QUEUED: &str = "baton_throttle_queued";
const LIMIT: &str = "baton_throttle_limit";
const WAIT: &str = "baton_throttle_wait_seconds";

/// The permits held and the requests waiting, over all the throttles of one name. An exporter may forget a gauge that is
/// idle, so these are counted here and the gauges are only ever set.
pub(super) type Levels = [Mutex<f64>; 2];

/// A recorder's address and a throttle's name.
type Series = (usize, Arc<str>);

static LEVELS: Mutex<BTreeMap<Series, Weak<Levels>>> = Mutex::new(BTreeMap::new());

/// Each counter starts at 0, because its first increase cannot be seen without an earlier sample.
pub(super) fn start(name: &Arc<str>) -> Arc<Levels> {
    describe_counter!(ADMITTED, Unit::Count, "Requests let through");
    describe_counter!(REFUSED, Unit::Count, "Requests refused, by cause");
    describe_counter!(HELD_UP, Unit::Count, "Requests that queued, by the limit that held them up");
    describe_counter!(PAUSES, Unit::Count, "Pauses asked for");
    describe_gauge!(IN_FLIGHT, Unit::Count, "Permits held");
    describe_gauge!(QUEUED, Unit::Count, "Requests waiting");
    describe_gauge!(LIMIT, "Each present limit: permits at once, or a rate's count a second");
    describe_histogram!(WAIT, Unit::Seconds, "How long each admitted request had waited");
    for metric in [ADMITTED, PAUSES] {
        counter!(metric, "throttle" => Arc::clone(name)).increment(0);
    }
    for cause in CAUSES.split(' ') {
        counter!(REFUSED, "throttle" => Arc::clone(name), "cause" => cause).increment(0);
    }
    for limit in [Limit::Pause, Limit::Adaptive, Limit::Server, Limit::Shared, Limit::Service] {
        count_held_up(name, limit, 0);
    }

    let recorder = metrics::with_recorder(|recorder| std::ptr::from_ref(recorder).addr());
    let mut all = LEVELS.lock().unwrap_or_else(PoisonError::into_inner);
    all.retain(|_, levels| levels.strong_count() > 0);
    let entry = all.entry((recorder, Arc::clone(name))).or_default();
    let levels = entry.upgrade().unwrap_or_default();
    *entry = Arc::downgrade(&levels);
    levels
}

fn count_held_up(name: &Arc<str>, limit: Limit, count: u64) {
    counter!(HELD_UP, "throttle" => Arc::clone(name), "limit" => limit.to_string())
        .increment(count);
}

pub(super) fn record(name: &Arc<str>, [in_flight, queued]: &Levels, event: Event) {
    let throttle = || Arc::clone(name);
    let change = |metric, level: &Mutex<f64>, by| {
        let gauge = gauge!(metric, "throttle" => throttle());
        // Setting it under the lock keeps an older level from being written last.
        let mut level = level.lock().unwrap_or_else(PoisonError::into_inner);
        *level += by;
        gauge.set(*level);
    };
    let limit_gauge = |label| gauge!(LIMIT, "throttle" => throttle(), "limit" => label);
    let set_limit = |limit: Limit, value| {
        limit_gauge(limit.to_string()).set(value);
        count_held_up(name, limit, 0);
    };
    let per_second = |rate: Rate| rate.count as f64 / rate.period.as_secs_f64();
    match event {
        Event::Joined(limit) => {
            change(QUEUED, queued, 1.0);
            count_held_up(name, limit, 1);
        }
        Event::Left => change(QUEUED, queued, -1.0),
        Event::Admitted { waited } => {
            change(IN_FLIGHT, in_flight, 1.0);
            counter!(ADMITTED, "throttle" => throttle()).increment(1);
            histogram!(WAIT, "throttle" => throttle()).record(waited);
        }
        Event::Refused(error) => {
            counter!(REFUSED, "throttle" => throttle(), "cause" => cause(error)).increment(1)
        }
        Event::Released => change(IN_FLIGHT, in_flight, -1.0),
        Event::Paused(_) => counter!(PAUSES, "throttle" => throttle()).increment(1),
        Event::Resumed => {}
        Event::MaxConcurrent(slots) => set_limit(Limit::Concurrency, slots as f64),
        Event::Rate(limit, rate) => set_limit(limit, per_second(rate)),
        Event::Learned(slots, rate) => {
            limit_gauge("adaptive".into()).set(slots as f64);
            limit_gauge("adaptive_rate".into()).set(rate.map_or(0.0, per_second));
        }
    }
}
