//! Timeouts, the throttle and diagnostics on JavaScript's clock. A busy machine can only make a time longer, so no check
//! has an upper bound.

use std::future::pending;
use std::time::Duration;

use baton_sync::time::{Clock, Instant, ManualClock, SystemClock, timeout};
use baton_sync::{
    AcquireTimeoutError, KeyedThrottle, Mutex, Rate, Semaphore, Throttle, diagnostics, mpsc,
};
use embassy_futures::join::join;
use embassy_futures::select::select;
use wasm_bindgen::prelude::wasm_bindgen;

const SHORT: Duration = Duration::from_millis(40);
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

async fn sleep(duration: Duration) {
    SystemClock.sleep_until(Instant::now() + duration).await;
}

#[wasm_bindgen]
pub async fn check_timeouts_end_and_never_early() {
    let empty = Semaphore::new(0);
    for duration in (1..50).map(|step| Duration::from_micros(130 * step)) {
        let start = Instant::now();
        let error = empty.acquire_timeout(duration).await.unwrap_err();
        assert_eq!((error, empty.waiters()), (AcquireTimeoutError::TimedOut, 0));
        assert!(start.elapsed() >= duration);
    }
}

#[wasm_bindgen]
pub async fn check_long_timeouts_wait() {
    let wraps_to_zero = Duration::from_millis(1 << 32);
    for duration in [30 * DAY, wraps_to_zero, 365_000 * DAY, Duration::MAX] {
        let empty = Semaphore::new(0);
        let release = async {
            sleep(SHORT).await;
            empty.add_permits(1);
        };
        assert!(join(empty.acquire_timeout(duration), release).await.0.is_ok(), "{duration:?}");
    }
}

#[wasm_bindgen]
pub async fn check_manual_clock() {
    let clock = ManualClock::new();
    let timed = timeout(clock.clone(), DAY, pending::<()>());
    assert!(join(timed, async { clock.advance(DAY) }).await.0.is_err());
}

#[wasm_bindgen]
pub async fn check_throttles_pace() {
    let settings = || Throttle::builder().rate(Rate::new(1, SHORT));
    let (throttle, start) = (settings().build().unwrap(), Instant::now());
    for _ in 0..4 {
        drop(throttle.acquire().await.unwrap());
    }
    assert!(start.elapsed() >= 3 * SHORT);

    let (keyed, start) =
        (KeyedThrottle::<u8>::builder(settings()).build().unwrap(), Instant::now());
    for key in [1, 2, 1] {
        drop(keyed.acquire(&key).await.unwrap());
    }
    assert!(start.elapsed() >= SHORT);

    throttle.pause_for(30 * DAY);
    assert!(select(throttle.acquire(), sleep(SHORT)).await.is_second());
}

#[wasm_bindgen]
pub async fn check_diagnostics_report_a_hang() {
    let (report, mut reports) = mpsc::unbounded_channel();
    let watch = diagnostics::watch_hangs(SHORT, move |stall| report.send(stall).unwrap());
    let mutex = Mutex::new(());
    let (guard, held_at) = (mutex.lock().await, line!());
    let reported = async {
        let stall = reports.recv().await.unwrap();
        assert!(stall.duration() >= SHORT);
        assert_eq!(stall.holders().next().unwrap().location().line(), held_at);
        assert!(diagnostics::stalls(SHORT).iter().any(|it| it.location() == stall.location()));
    };
    // With only the watch's timer pending, node would exit.
    assert!(select(timeout(SystemClock, DAY, mutex.lock()), reported).await.is_second());
    drop(guard);
    assert!(diagnostics::contention().iter().any(|row| row.made_others_wait() >= SHORT));

    watch.stop();
    assert!(reports.is_closed(), "the callback was not dropped");
    // Node must exit although this one is never stopped.
    diagnostics::watch_hangs(DAY, drop);
}
