//! Without the `wasm-bindgen` feature, whatever needs a clock names that feature.

use std::time::Duration;

use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Semaphore, Throttle};
use embassy_futures::poll_once;
use wasm_bindgen::prelude::wasm_bindgen;

const SECOND: Duration = Duration::from_secs(1);

#[wasm_bindgen]
pub async fn check_timeout_that_need_not_wait() {
    assert!(Semaphore::new(1).acquire_timeout(SECOND).await.is_ok());
}

#[wasm_bindgen]
pub fn check_throttle_names_the_feature() {
    let keyed = KeyedThrottle::<u8>::builder(Throttle::builder()).build().unwrap_err();
    for error in [Throttle::builder().build().unwrap_err(), keyed] {
        assert!(error.to_string().contains("`wasm-bindgen` feature"), "{error}");
    }
}

#[wasm_bindgen]
pub fn panic_clock_for_timeout() {
    _ = poll_once(Semaphore::new(0).acquire_timeout(SECOND));
}

#[wasm_bindgen]
pub fn panic_clock_for_manual_clock() {
    ManualClock::new();
}

#[cfg(feature = "diagnostics")]
mod diagnostics {
    use baton_sync::diagnostics::{contention, stalls, watch_hangs};

    use super::{SECOND, wasm_bindgen};

    #[wasm_bindgen]
    pub fn panic_clock_for_stalls() {
        stalls(SECOND);
    }

    #[wasm_bindgen]
    pub fn panic_clock_for_contention() {
        contention();
    }

    #[wasm_bindgen]
    pub fn panic_clock_for_watch() {
        watch_hangs(SECOND, drop);
    }
}
