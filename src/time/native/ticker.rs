//! Repeats a job on a thread of its own.

use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Dropping this leaves the job running. It does not keep the process alive.
#[derive(Debug)]
pub(crate) struct Ticker(JoinHandle<()>);

impl Ticker {
    /// Calls `tick` at once, and then after each `interval` until it returns `false`.
    pub(crate) fn start(
        interval: Duration,
        mut tick: impl FnMut() -> bool + Send + 'static,
    ) -> Self {
        let run = move || {
            while tick() {
                thread::park_timeout(interval);
            }
        };
        let thread = thread::Builder::new().name("baton-sync-watch".into()).spawn(run);
        Self(thread.expect("start the thread that watches for stalls"))
    }

    /// Ends a job whose next tick would return `false`. Unless a tick calls this, the job has been dropped when it returns.
    pub(crate) fn finish(self) {
        self.0.thread().unpark();
        if self.0.thread().id() != thread::current().id() {
            _ = self.0.join();
        }
    }
}
