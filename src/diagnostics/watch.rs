//! The thread that looks for stalls, and reports each once.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::vec::Vec;

use super::cause::Cause;
use super::claim::Kind;
use super::clock::{self, Nanos};
use super::record::PrimitiveId;
use super::snapshot::Scope;
use super::stall::{Stall, is_hang};
use crate::time::{Instant, Ticker, require_clock};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const LONGEST_INTERVAL: Duration = Duration::from_secs(1);

/// Starts a thread that calls `callback` once for each [hang](Stall::is_hang) that lasts `longer_than`.
///
/// A primitive is reported again only if a new [`Cause`] appears, or if it makes progress and then hangs anew.
/// The thread looks four times in each `longer_than`, but at least once a second and at most every 10 ms.
/// A throttle must go on looking hung for half of `longer_than`, since its requests are often about to be polled.
///
/// The callback runs under no lock, and may use this crate. If it panics, the thread goes on to the next stall.
/// The thread runs until the process ends, unless you call [`Watch::stop`].
///
/// # Panics
///
/// If the thread cannot be started.
pub fn watch_hangs(longer_than: Duration, callback: impl FnMut(Stall) + Send + 'static) -> Watch {
    start(longer_than, Scope::Hangs, callback)
}

/// [`watch_hangs`] for all [`stalls`](super::stalls), the idle workers and backlogs of a healthy program included.
///
/// It also reports a primitive again once all who waited at its last report have gone, and a later waiter has waited that long.
///
/// # Panics
///
/// If the thread cannot be started.
pub fn watch(longer_than: Duration, callback: impl FnMut(Stall) + Send + 'static) -> Watch {
    start(longer_than, Scope::Stalls, callback)
}

fn start(
    longer_than: Duration,
    scope: Scope,
    mut callback: impl FnMut(Stall) + Send + 'static,
) -> Watch {
    require_clock();
    let interval = (longer_than / 4).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
    let is_stopped = Arc::new(AtomicBool::new(false));
    let must_stop = Arc::clone(&is_stopped);
    let mut reported = Reported::default();
    let look = move || {
        if must_stop.load(Relaxed) {
            return false;
        }
        clock::set_rough(clock::now());
        let news = reported.keep_news(Stall::all(longer_than, scope), scope, longer_than);
        for stall in news.into_iter().take_while(|_| !must_stop.load(Relaxed)) {
            let mut outcome = catch_unwind(AssertUnwindSafe(|| callback(stall)));
            // A panic's payload can panic when it is dropped.
            while let Err(payload) = outcome {
                outcome = catch_unwind(AssertUnwindSafe(|| drop(payload)));
            }
        }
        true
    };
    Watch { ticker: Ticker::start(interval, look), is_stopped }
}

/// The thread that [`watch_hangs`] or [`watch`](fn@watch) started. Dropping this leaves it running.
#[derive(Debug)]
pub struct Watch {
    ticker: Ticker,
    /// `Relaxed`, because `Ticker::finish`, which follows the store, publishes it.
    is_stopped: Arc<AtomicBool>,
}

impl Watch {
    /// Ends the thread. Unless the callback itself calls this, it blocks until the callback has returned and been dropped.
    pub fn stop(self) {
        self.is_stopped.store(true, Relaxed);
        self.ticker.finish();
        clock::set_rough(0);
    }
}

/// What has been said about each primitive that was stalled at the last look.
#[derive(Default)]
struct Reported(BTreeMap<PrimitiveId, Report>);

#[derive(Default)]
struct Report {
    onset: Option<Nanos>,
    last_arrival: Option<Nanos>,
    causes: Vec<Option<Cause>>,
    /// The first of an unbroken run of looks that found a hang.
    first_seen: Option<Instant>,
}

impl Reported {
    fn keep_news(
        &mut self,
        mut stalls: Vec<Stall>,
        scope: Scope,
        threshold: Duration,
    ) -> Vec<Stall> {
        let mut earlier = std::mem::take(&mut self.0);
        stalls.retain(|stall| {
            let mut report = earlier.remove(&stall.description.id).unwrap_or_default();
            if scope == Scope::Stalls && stall.first_stuck > report.last_arrival {
                report.causes.clear();
            }
            if std::mem::replace(&mut report.onset, stall.onset) != stall.onset {
                report.causes.retain(|&cause| !is_hang(cause));
                report.first_seen = None;
            }
            // A throttle's time without progress includes its pacing, so it looks hung until the request whose turn has come is polled.
            report.first_seen =
                stall.is_hang().then(|| report.first_seen.unwrap_or_else(Instant::now));
            let is_unconfirmed =
                matches!(stall.description.kind, Kind::Throttle | Kind::KeyedThrottle)
                    && report.first_seen.is_some_and(|first| first.elapsed() < threshold / 2);
            let is_news = stall.is_current
                && !is_unconfirmed
                && match stall.cause() {
                    // It adds nothing to a report that gave a cause for the same hang.
                    None => !report.causes.iter().copied().any(is_hang),
                    cause => !report.causes.contains(&cause),
                };
            if is_news {
                report.causes.push(stall.cause());
                report.last_arrival = stall.last_arrival;
            }
            self.0.insert(stall.description.id, report);
            is_news && (scope == Scope::Stalls || stall.is_hang())
        });
        stalls
    }
}
