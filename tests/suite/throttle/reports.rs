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

#[test]
fn metrics_tell_what_the_stats_do_and_never_the_key() {
    let (recorder, clock) = (DebuggingRecorder::new(), ManualClock::new());
    let _traffic = metrics::with_local_recorder(&recorder, || {
        drop(on_manual_clock(slots(1)).0.try_acquire());
        traffic(&named_keys(&clock), &clock)
    });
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
