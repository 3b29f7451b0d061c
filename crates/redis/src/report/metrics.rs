//! Events as counters and gauges.

use metrics::{Unit, counter, describe_counter, describe_gauge, gauge};

use super::Event;
use crate::FleetError;

const ADMITTED: &str = "baton_fleet_admitted_total";
const FAILED_CALLS: &str = "baton_fleet_failed_calls_total";
const OUTAGES: &str = "baton_fleet_outages_total";
const LOSSES: &str = "baton_fleet_data_losses_total";
const CUT_OFF: &str = "baton_fleet_cut_off";
const ON_FALLBACK: &str = "baton_fleet_on_fallback";
const HEARS_NOTICES: &str = "baton_fleet_hears_notices";

pub(super) fn start(name: &str) {
    describe_counter!(ADMITTED, Unit::Count, "Requests let through, by Redis or by the fallback");
    describe_counter!(FAILED_CALLS, Unit::Count, "Calls to Redis that failed, by cause");
    describe_counter!(OUTAGES, Unit::Count, "Times that Redis became of no use, by cause");
    describe_counter!(LOSSES, Unit::Count, "Times that Redis was found to have lost its data");
    describe_gauge!(CUT_OFF, "1 while Redis is of no use for some key");
    describe_gauge!(ON_FALLBACK, "1 while the fallback stands in for Redis");
    describe_gauge!(HEARS_NOTICES, "1 while notices get through");
    // The first increase of a counter cannot be seen without an earlier sample.
    let by_cause = CAUSES.map(|cause| [(FAILED_CALLS, "cause", cause), (OUTAGES, "cause", cause)]);
    let admitted = ["redis", "fallback"].map(|by| (ADMITTED, "by", by));
    for (metric, label, value) in by_cause.into_iter().flatten().chain(admitted) {
        counter!(metric, "throttle" => name.to_owned(), label => value).increment(0);
    }
    counter!(LOSSES, "throttle" => name.to_owned()).increment(0);
    for flag in [CUT_OFF, ON_FALLBACK, HEARS_NOTICES] {
        gauge!(flag, "throttle" => name.to_owned()).set(0);
    }
}

/// All that [`cause`] can give.
const CAUSES: [&str; 5] = ["unreachable", "format", "read_only", "full", "refused"];

fn cause(error: &FleetError) -> &'static str {
    match error {
        FleetError::Unreachable(_) => "unreachable",
        FleetError::Format { .. } => "format",
        _ if error.says("READONLY") => "read_only",
        _ if error.says("OOM") => "full",
        _ => "refused",
    }
}

pub(super) fn record(name: &str, has_fallback: bool, event: &Event) {
    let count = |metric, label, value| {
        counter!(metric, "throttle" => name.to_owned(), label => value).increment(1)
    };
    let set =
        |metric, is_so: bool| gauge!(metric, "throttle" => name.to_owned()).set(u8::from(is_so));
    match event {
        Event::Admitted { by_fallback } => {
            count(ADMITTED, "by", if *by_fallback { "fallback" } else { "redis" })
        }
        Event::CallFailed(error) => count(FAILED_CALLS, "cause", cause(error)),
        Event::CutOff(error) => {
            count(OUTAGES, "cause", cause(error));
            set(CUT_OFF, true);
            set(ON_FALLBACK, has_fallback);
        }
        Event::Restored => [CUT_OFF, ON_FALLBACK].into_iter().for_each(|metric| set(metric, false)),
        Event::DataLost => counter!(LOSSES, "throttle" => name.to_owned()).increment(1),
        Event::NoticesStopped(_) => set(HEARS_NOTICES, false),
        Event::NoticesHeard => set(HEARS_NOTICES, true),
    }
}
