//! Measures how much of something was in use at once.

#![allow(dead_code, reason = "each program uses a part")]

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

#[derive(Debug, Default)]
pub struct Gauge {
    level: AtomicUsize,
    peak: AtomicUsize,
}

/// Counts towards its gauge until dropped.
#[must_use]
pub struct InUse<'a> {
    gauge: &'a Gauge,
    amount: usize,
    /// The gauge's level with this amount added.
    pub level: usize,
}

impl Gauge {
    pub fn add(&self, amount: usize) -> InUse<'_> {
        let level = self.level.fetch_add(amount, SeqCst) + amount;
        self.peak.fetch_max(level, SeqCst);
        InUse { gauge: self, amount, level }
    }

    pub fn peak(&self) -> usize {
        self.peak.load(SeqCst)
    }
}

impl Drop for InUse<'_> {
    fn drop(&mut self) {
        self.gauge.level.fetch_sub(self.amount, SeqCst);
    }
}
