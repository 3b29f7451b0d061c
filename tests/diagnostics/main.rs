//! What `diagnostics` reports. The records are global, so the tests take turns.

#![cfg(all(feature = "diagnostics", feature = "timer", not(baton_loom)))]

mod causes;
mod contention;
mod forms;
mod hangs;
mod lifetimes;
#[path = "../suite/support/manual.rs"]
#[allow(dead_code, reason = "the suite uses the rest")]
mod manual;
mod primitives;
mod service;
mod watching;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use baton_sync::diagnostics::{Cause, Stall, Watch, stalls};

static_assertions::assert_impl_all!(Stall: Send, Sync, Unpin, Clone);
static_assertions::assert_impl_all!(Watch: Send, Sync, Unpin);

const WATCHDOG: Duration = Duration::from_secs(600);

fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A value, and the `file:line` that made it.
macro_rules! at {
    ($value:expr) => {
        ($value, concat!(file!(), ":", line!()))
    };
}
use at;

/// The text with each duration replaced by `T`.
fn timeless(text: &str) -> String {
    let is_duration = |word: &str| word.starts_with(char::is_numeric) && word.contains('.');
    let line = |line: &str| {
        Vec::from_iter(line.split(' ').map(|word| if is_duration(word) { "T" } else { word }))
            .join(" ")
    };
    Vec::from_iter(text.lines().map(line)).join("\n")
}

fn report() -> String {
    timeless(&stalls(Duration::ZERO).iter().map(|stall| format!("{stall}\n")).collect::<String>())
}

fn causes() -> Vec<Option<Cause>> {
    stalls(Duration::ZERO).iter().map(Stall::cause).collect()
}

#[track_caller]
fn assert_reports(site: &str, says: &str) {
    let (report, line) = (report(), format!("  {site} {says}"));
    assert!(report.lines().any(|found| found == line), "no {line:?} in\n{report}");
    assert!(!report.contains("src/"), "a line of the crate's own is in\n{report}");
}

/// Waits until another thread has made something stall.
fn until_stalled() {
    let start = Instant::now();
    while stalls(Duration::ZERO).is_empty() {
        assert!(start.elapsed() < WATCHDOG, "nothing stalled");
        std::thread::sleep(Duration::from_millis(1));
    }
}
