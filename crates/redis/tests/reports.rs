//! An operator can see that a replica is on its fallback, and why.
//!
//! It is a program of its own, because `tracing` remembers for all threads that nobody listened on one of them.

#![cfg(all(feature = "metrics", feature = "tokio", feature = "tracing"))]

use std::sync::{Arc, Mutex};

use baton_sync::Throttle;
use baton_sync_redis::FleetThrottle;
use baton_sync_testbed::{Redis, until, watchdog};
use metrics_util::debugging::{DebugValue, DebuggingRecorder};

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn the_fallback_and_its_cause_are_reported() {
    watchdog(async {
        let (recorder, log) = (DebuggingRecorder::new(), Log::default());
        let writer = log.clone();
        let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
        // The test's runtime has one thread, so these reach the throttle's task too.
        let _reporters = (
            metrics::set_default_local_recorder(&recorder),
            tracing::subscriber::set_default(subscriber),
        );
        let figures = || {
            let all = recorder.snapshotter().snapshot().into_vec().into_iter().map(
                |(key, _, _, value)| {
                    let labels = String::from_iter(
                        key.key().labels().map(|label| format!(" {}", label.value())),
                    );
                    match value {
                        DebugValue::Counter(count) => {
                            format!("{}{labels}: {count}", key.key().name())
                        }
                        DebugValue::Gauge(level) => {
                            format!("{}{labels}: {level}", key.key().name())
                        }
                        DebugValue::Histogram(_) => unreachable!(),
                    }
                },
            );
            Vec::from_iter(all)
        };

        let redis = Redis::start(&[]);
        let one = FleetThrottle::builder("api")
            .fallback(Throttle::builder().build().unwrap())
            .connect(redis.url())
            .await
            .unwrap();
        redis.run("CONFIG SET maxmemory 1");
        let permit = one.acquire().await.unwrap();
        assert!(
            one.stats().is_on_fallback && one.failure().unwrap().to_string().contains("maxmemory")
        );
        let during = figures();
        for figure in [
            "on_fallback api: 1",
            "outages_total api full: 1",
            "admitted_total api fallback: 1",
            "hears_notices api: 1",
            "outages_total api unreachable: 0",
            "failed_calls_total api read_only: 0",
            "admitted_total api redis: 0",
            "data_losses_total api: 0",
        ] {
            assert!(during.contains(&format!("baton_fleet_{figure}")), "{figure} in {during:?}");
        }
        redis.run("CONFIG SET maxmemory 0");
        until(|| !one.stats().is_on_fallback).await;
        drop(permit);
        assert!(figures().contains(&"baton_fleet_on_fallback api: 0".to_owned()));

        let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
        let [fell_back, restored] = *Vec::from_iter(log.lines()) else { panic!("{log}") };
        assert!(
            ["WARN", "on the fallback", r#"throttle="api""#, "maxmemory"]
                .iter()
                .all(|part| fell_back.contains(part)),
            "{log}"
        );
        assert!(restored.contains("using Redis again"), "{log}");
    })
    .await;
}
