//! A callback at a deadline, through `setTimeout`.

use std::cell::Cell;
use std::rc::{Rc, Weak};

use wasm_bindgen::prelude::{Closure, JsValue, wasm_bindgen};

use crate::time::{Instant, now};

#[wasm_bindgen]
extern "C" {
    /// A number in a browser, and an object in node.
    type TimeoutId;

    #[wasm_bindgen(js_name = setTimeout)]
    fn set_timeout(callback: &Closure<dyn FnMut()>, milliseconds: i32) -> TimeoutId;

    #[wasm_bindgen(js_name = clearTimeout)]
    fn clear_timeout(id: &TimeoutId);

    /// Lets node exit while the timeout is pending. It fails in a browser.
    #[wasm_bindgen(method, catch)]
    fn unref(this: &TimeoutId) -> Result<(), JsValue>;
}

/// Dropping this cancels it, even from its own callback.
pub(super) struct Alarm {
    deadline: Cell<Instant>,
    keeps_process_alive: bool,
    callback: Closure<dyn FnMut()>,
    timeout: Cell<Option<TimeoutId>>,
}

impl Alarm {
    /// Calls `on_due` from the event loop once `deadline` has passed, and again at each deadline that it returns.
    pub(super) fn start(
        deadline: Instant,
        keeps_process_alive: bool,
        mut on_due: impl FnMut() -> Option<Instant> + 'static,
    ) -> Rc<Self> {
        let alarm = Rc::new_cyclic(|alarm: &Weak<Self>| {
            let alarm = alarm.clone();
            let callback = Closure::new(move || {
                let Some(alarm) = alarm.upgrade() else { return };
                // A timeout ends early if it was cut to fit, and in node by up to a millisecond anyway.
                if now() >= alarm.deadline.get() {
                    let Some(next) = on_due() else { return };
                    alarm.deadline.set(next);
                }
                alarm.arm();
            });
            Self {
                deadline: Cell::new(deadline),
                keeps_process_alive,
                callback,
                timeout: Cell::new(None),
            }
        });
        alarm.arm();
        alarm
    }

    fn arm(&self) {
        let left = self.deadline.get().saturating_duration_since(now());
        // `setTimeout` ends at once if it is given more than this, which is under 25 days.
        let milliseconds = left.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(i32::MAX);
        let timeout = set_timeout(&self.callback, milliseconds);
        if !self.keeps_process_alive {
            _ = timeout.unref();
        }
        self.timeout.set(Some(timeout));
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.timeout.take().inspect(clear_timeout);
    }
}
