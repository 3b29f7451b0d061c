//! The checks that `checks.mjs` calls. Each export whose name starts with `check_` must return, and each whose name starts
//! with `panic_` must panic.

mod allocating;
#[path = "../../borrowed.rs"]
mod borrowed;
#[cfg(feature = "clock")]
mod clock;
#[cfg(not(feature = "clock"))]
mod no_clock;

use baton_sync::Semaphore;
use wasm_bindgen::prelude::wasm_bindgen;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = onPanic)]
    fn on_panic(message: &str);
}

#[wasm_bindgen(start)]
fn start() {
    std::panic::set_hook(Box::new(|panic| on_panic(&panic.to_string())));
}

#[wasm_bindgen]
pub async fn check_borrowed_primitives() {
    borrowed::check().await;
}

#[wasm_bindgen]
pub fn panic_blocking_wait() {
    let semaphore = Semaphore::new(1);
    let _needs_no_wait = semaphore.blocking_acquire();
    _ = semaphore.blocking_acquire();
}
