//! The profile of which lines wait, and which make them wait.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::vec::Vec;

use super::record::Site;
use super::totals;

/// Returns a row for each line of your code that has waited, or has made others wait, since the process began.
///
/// The worst comes first, going by the time that it made others wait plus the time that it waited and was not idle.
/// A wait or a hold is counted once it has ended. The [guide](crate::guide::diagnostics) shows how to read the rows.
pub fn contention() -> Vec<Contention> {
    crate::time::require_clock();
    let mut lines = BTreeMap::new();
    for (site, row) in totals::rows() {
        let (waits, holds, blocked, idle, charged) = Default::default();
        let line = lines.entry((site.0.file(), site.0.line()));
        let line = line.or_insert(Contention { site, waits, holds, blocked, idle, charged });
        line.waits += row.waits.load(Relaxed);
        line.holds += row.holds.load(Relaxed);
        line.blocked += Duration::from_secs_f64(row.blocked.get() / 1e9);
        line.idle += Duration::from_secs_f64(row.idle.get() / 1e9);
        line.charged += Duration::from_secs_f64(row.charged.get() / 1e9);
    }
    let mut lines = Vec::from_iter(lines.into_values());
    lines.sort_by_key(|line| Reverse((line.charged + line.blocked, line.idle)));
    lines
}

/// Sets a counter of the `metrics` crate for each figure of each row of [`contention`]. Call it before each scrape, or every few seconds.
///
/// Each has the label `line`, such as `src/main.rs:12`.
///
/// | Counter | Is |
/// |---|---|
/// | `baton_contention_waits_total` | [`Contention::waits`] |
/// | `baton_contention_waited_microseconds_total` | [`Contention::waited`] |
/// | `baton_contention_idle_microseconds_total` | [`Contention::idle`] |
/// | `baton_contention_contended_holds_total` | [`Contention::contended_holds`] |
/// | `baton_contention_made_others_wait_microseconds_total` | [`Contention::made_others_wait`] |
#[cfg(feature = "metrics")]
pub fn export_contention() {
    use std::string::ToString;

    let micros = |span: Duration| span.as_micros().try_into().unwrap_or(u64::MAX);
    for row in contention() {
        for (name, value) in [
            ("baton_contention_waits_total", row.waits),
            ("baton_contention_waited_microseconds_total", micros(row.waited())),
            ("baton_contention_idle_microseconds_total", micros(row.idle)),
            ("baton_contention_contended_holds_total", row.holds),
            ("baton_contention_made_others_wait_microseconds_total", micros(row.charged)),
        ] {
            metrics::counter!(name, "line" => row.site.to_string()).absolute(value);
        }
    }
}

/// What one line has waited, and has made others wait, at all primitives together. Its `Display` is a row of a table.
#[derive(Clone, Debug)]
pub struct Contention {
    site: Site,
    waits: u64,
    holds: u64,
    blocked: Duration,
    idle: Duration,
    charged: Duration,
}

impl Contention {
    /// The line. Two calls on one line share a row.
    pub fn location(&self) -> &'static Location<'static> {
        self.site.0
    }

    /// How many times it had to wait, whether or not it was served in the end.
    pub fn waits(&self) -> u64 {
        self.waits
    }

    /// All of those waits, added up.
    pub fn waited(&self) -> Duration {
        self.blocked + self.idle
    }

    /// The part of [`waited`](Self::waited) that was for a message, a notification, a value to be set or a drain. Nobody is charged for it.
    pub fn idle(&self) -> Duration {
        self.idle
    }

    /// How many of its holds made others wait.
    pub fn contended_holds(&self) -> u64 {
        self.holds
    }

    /// The time that others waited while it held, from its grant on. Several holders share that time by what each holds.
    ///
    /// A full channel's is charged to the line that receives, and a barrier's to the line that comes last.
    pub fn made_others_wait(&self) -> Duration {
        self.charged
    }
}

impl fmt::Display for Contention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { site, waits, holds, blocked, idle, charged } = self;
        write!(f, "made others wait {charged:>7.1?} in {holds:>5} holds | ")?;
        write!(f, "blocked {blocked:>7.1?} and idle {idle:>7.1?} in {waits:>5} waits | {site}")
    }
}
