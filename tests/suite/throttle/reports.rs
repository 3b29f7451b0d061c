//! What `metrics` and `tracing` are told, through their own recorder and subscriber.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};

use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle};
use metrics_util::debugging::{DebugValue, DebuggingRecorder};

use super::{SECOND, on_manual_clock, slots};
use crate::support::{waiting, watchdog};

/// Leaves one request in flight and one waiting, and returns them.
fn traffic(keys: &KeyedThrottle<&'static str>, clock: &ManualClock) -> impl Sized + use<> {
    let key = &"secret-tenant";
    drop(keys.try_acquire(key).unwrap());
    keys.try_acquire(key).unwrap_err();
    let [mut second, cancelled, third] = [(); 3].map(|()| waiting(keys.acquire(key)));
    drop(cancelled);
    clock.advance(2 * SECOND);
    (second.woken().unwrap(), third)
}

fn named_keys(clock: &ManualClock) -> KeyedThrottle<&'static str> {
    let per_key = slots(4).rate(Rate::new(1, 2 * SECOND)).name("api").clock(clock.clone());
    KeyedThrottle::builder(per_key).build().unwrap()
}

fn figures(recorder: &DebuggingRecorder) -> BTreeMap<String, Vec<f64>> {
    let mut seen = BTreeMap::new();
    for (key, unit, description, value) in recorder.snapshotter().snapshot().into_vec() {
        let (name, labels) = (key.key().name(), key.key().labels());
        assert!(description.is_some() && (unit.is_some() || name.ends_with("limit")), "{name}");
        let labels: Vec<_> =
            labels.map(|label| format!("{}={}", label.key(), label.value())).collect();
        let values = match value {
            DebugValue::Counter(count) => vec![count as f64],
            DebugValue::Gauge(level) => vec![level.0],
            DebugValue::Histogram(samples) => samples.iter().map(|sample| sample.0).collect(),
        };
        seen.insert(format!("{name} {}", labels.join(" ")), values);
    }
    seen
}

#[test]
fn metrics_tell_what_the_stats_do_and_never_the_key() {
    let (recorder, clock) = (DebuggingRecorder::new(), ManualClock::new());
    let _traffic = metrics::with_local_recorder(&recorder, || {
        drop(on_manual_clock(slots(1)).0.try_acquire());
        traffic(&named_keys(&clock), &clock)
    });
    let mut seen = figures(&recorder);
    seen.retain(|_, values| values != &[0.0]);
    let expected = [
        ("admitted_total throttle=api", vec![2.0]),
        ("held_up_total throttle=api limit=rate[0]", vec![3.0]),
        ("in_flight throttle=api", vec![1.0]),
        ("limit throttle=api limit=max_concurrent", vec![4.0]),
        ("limit throttle=api limit=rate[0]", vec![0.5]),
        ("queued throttle=api", vec![1.0]),
        ("refused_total throttle=api cause=not_ready", vec![1.0]),
        ("wait_seconds throttle=api", vec![0.0, 2.0]),
    ];
    assert_eq!(
        seen,
        expected.map(|(name, values)| (format!("baton_throttle_{name}"), values)).into()
    );
}

#[test]
fn every_counter_starts_at_zero() {
    let recorder = DebuggingRecorder::new();
    let (throttle, _) = metrics::with_local_recorder(&recorder, || {
        on_manual_clock(slots(1).rate(Rate::per_second(1)).name("api"))
    });
    let seen = figures(&recorder);
    // The causes are the fields of the stats' refusals.
    let fields = format!("{:?}", throttle.stats().refusals);
    let causes = fields.split(' ').filter_map(|word| word.strip_suffix(':'));
    let limits = "max_concurrent rate[0] pause adaptive server shared service".split(' ');
    let counters = (causes.map(|cause| format!("refused_total throttle=api cause={cause}")))
        .chain(limits.map(|limit| format!("held_up_total throttle=api limit={limit}")))
        .chain(["admitted", "pauses"].map(|name| format!("{name}_total throttle=api")));
    let zeros = counters.map(|name| (format!("baton_throttle_{name}"), vec![0.0]));
    let counted = seen.into_iter().filter(|figure| figure.0.contains("_total"));
    assert_eq!(BTreeMap::from_iter(counted), BTreeMap::from_iter(zeros));
}

#[test]
fn a_gauge_that_the_exporter_forgot_comes_back_right_over_all_throttles_of_its_name() {
    let recorder = DebuggingRecorder::new();
    metrics::with_local_recorder(&recorder, || {
        let throttles = [(); 3].map(|()| on_manual_clock(slots(1).name("api")).0);
        let [first, _second, _third] = throttles.each_ref().map(|it| it.try_acquire().unwrap());
        let [_waiter, cancelled] = [(); 2].map(|()| waiting(throttles[1].acquire()));
        for gauge in ["baton_throttle_in_flight", "baton_throttle_queued"] {
            metrics::gauge!(gauge, "throttle" => "api").set(0);
        }
        drop((first, cancelled));
        let seen = figures(&recorder);
        assert_eq!(seen["baton_throttle_in_flight throttle=api"], [2.0]);
        assert_eq!(seen["baton_throttle_queued throttle=api"], [1.0]);
    });
}

#[test]
fn an_adaptive_throttle_reports_what_it_has_learned_beside_its_ceiling() {
    let recorder = DebuggingRecorder::new();
    let limits = || {
        let seen = figures(&recorder);
        ["max_concurrent", "adaptive", "adaptive_rate"]
            .map(|limit| seen[&format!("baton_throttle_limit throttle=api limit={limit}")][0])
    };
    metrics::with_local_recorder(&recorder, || {
        let (throttle, clock) = on_manual_clock(slots(200).adaptive().name("api"));
        assert_eq!(limits(), [200.0, 10.0, 0.0]);
        let [mut first, _others @ .., mut last] = [(); 6].map(|()| throttle.try_acquire().unwrap());
        clock.advance(SECOND / 10);
        first.answered();
        drop(first);
        last.overloaded();
        drop(last);
        assert_eq!(limits()[1..], [5.0, 47.0]);
    });
}

/// Keeps what is written, and calls `on_write` each time.
#[derive(Clone)]
struct Log(Arc<Mutex<Vec<u8>>>, Arc<dyn Fn() + Send + Sync>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1();
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn tracing_tells_why_and_how_long_from_outside_the_lock() {
    watchdog(|| {
        let clock = ManualClock::new();
        let keys = named_keys(&clock);
        let re_enter = keys.clone();
        let log = Log(Arc::default(), Arc::new(move || _ = re_enter.stats(&"secret-tenant")));
        let writer = log.clone();
        let subscriber =
            tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).without_time();
        tracing::subscriber::with_default(
            subscriber.with_writer(move || writer.clone()).finish(),
            || {
                // The other test here may have had these events marked as of no interest.
                tracing::callsite::rebuild_interest_cache();
                traffic(&keys, &clock);
                Throttle::builder().build().unwrap().pause_for(SECOND);
            },
        );
        let text = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
        let waiting = r#"waiting throttle="api" limit=rate[0]"#;
        let refused = r#"refused throttle="api" cause="not_ready""#;
        let expected = [refused, waiting, waiting, waiting, r#"admitted throttle="api" waited=2s"#];
        let expected = expected.map(|event| format!("DEBUG baton_sync::throttle: {event}"));
        assert_eq!(Vec::from_iter(text.lines()), expected);
    });
}
