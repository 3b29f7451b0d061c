//! What each line has waited and has made others wait, since the process began.

use std::boxed::Box;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::claim::Claim;
use super::clock::Nanos;
use super::record::Site;

const ROWS: usize = 512;
/// How many rows of one table a site tries before it goes on to the next table.
const PROBES: usize = 16;

static FIRST: Table = Table::new();

/// Nanoseconds as an `f64`. A million waiters would overflow a `u64` in five hours.
#[derive(Debug)]
pub(super) struct Sum(AtomicU64);

impl Sum {
    pub(super) const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub(super) fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    pub(super) fn add(&self, nanos: f64) {
        let added = |sum| (nanos > 0.0).then(|| (f64::from_bits(sum) + nanos).to_bits());
        _ = self.0.fetch_update(Relaxed, Relaxed, added);
    }

    #[inline]
    pub(super) fn take(&self) -> f64 {
        if self.get() == 0.0 { 0.0 } else { f64::from_bits(self.0.swap(0, Relaxed)) }
    }
}

pub(super) struct Row {
    site: OnceLock<Site>,
    pub(super) waits: AtomicU64,
    pub(super) blocked: Sum,
    pub(super) idle: Sum,
    pub(super) holds: AtomicU64,
    pub(super) charged: Sum,
}

/// Rows are never given up, so finding one takes no lock.
struct Table {
    rows: [Row; ROWS],
    next: OnceLock<Box<Table>>,
}

impl Table {
    const fn new() -> Self {
        let rows = [const {
            let (waits, holds) = (AtomicU64::new(0), AtomicU64::new(0));
            let (blocked, idle, charged) = (Sum::new(), Sum::new(), Sum::new());
            Row { site: OnceLock::new(), waits, blocked, idle, holds, charged }
        }; ROWS];
        Self { rows, next: OnceLock::new() }
    }

    /// It goes by the site's address, so one line can have several rows.
    fn row(&self, site: Site) -> &Row {
        // A function's sites are next to each other, and this scatters them.
        let hash = (ptr::from_ref(site.0).addr() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48;
        let mut rows = (0..PROBES).map(|probe| &self.rows[(hash as usize + probe) % ROWS]);
        let own = rows.find(|row| ptr::eq(row.site.get_or_init(|| site).0, site.0));
        own.unwrap_or_else(|| self.next().row(site))
    }

    #[cold]
    fn next(&self) -> &Self {
        self.next.get_or_init(|| Box::new(Self::new()))
    }
}

pub(super) fn add_wait(site: Site, claim: Claim, waited: Nanos) {
    if claim != Claim::Turn {
        let row = FIRST.row(site);
        row.waits.fetch_add(1, Relaxed);
        let is_idle = claim.is_idle() || claim == Claim::Drain;
        if is_idle { &row.idle } else { &row.blocked }.add(waited as f64);
    }
}

#[inline]
pub(super) fn add_hold(site: Site, charge: f64) {
    if charge > 0.0 {
        let row = FIRST.row(site);
        row.holds.fetch_add(1, Relaxed);
        row.charged.add(charge);
    }
}

pub(super) fn rows() -> impl Iterator<Item = (Site, &'static Row)> {
    let tables = std::iter::successors(Some(&FIRST), |table| table.next.get().map(Box::as_ref));
    tables.flat_map(|table| &table.rows).filter_map(|row| Some((*row.site.get()?, row)))
}
