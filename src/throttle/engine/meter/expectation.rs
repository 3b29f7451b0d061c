//! What the meters expect of the server: how much it has left, and how late a request may reach it.

use std::vec::Vec;

use super::set::Meters;
use super::single::Meter;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{MILLISECOND, NEVER, Nanos};

/// About how much a journey to a server varies.
const JOURNEY: Nanos = 100 * MILLISECOND;

/// The hundredths of a long window for which a charge may stay open.
const PERCENT_OF_WINDOW: Nanos = 3;

impl Meters {
    /// The least room that any meter has for each kind of limit, beside what is `held`.
    pub(crate) fn room(&self, held: impl Fn(Limit) -> u128) -> Vec<(Limit, u64)> {
        let mut rooms = Vec::<(Limit, u64)>::new();
        for meter in &self.all {
            let used = meter.spent(self.now) + held(meter.limit);
            let room = u128::from(meter.pace.capacity).saturating_sub(used) as u64;
            match rooms.iter_mut().find(|known| known.0.counts_the_same_as(meter.limit)) {
                Some(known) => known.1 = known.1.min(room),
                None => rooms.push((meter.limit, room)),
            }
        }
        rooms
    }

    /// Of the meters that count what `limit` does, the longest that one remembers a charge. If that one is a bucket,
    /// also what it gains each nanosecond.
    pub(crate) fn longest_memory(&self, limit: Limit) -> Option<(Nanos, Option<f64>)> {
        let alike = self.all.iter().filter(|meter| meter.limit.counts_the_same_as(limit));
        let meter = alike.max_by_key(|meter| meter.memory())?;
        Some((meter.memory(), meter.is_bucket().then(|| meter.pace.per_nanosecond())))
    }

    /// How long a charge can stay open at a cost of a tenth of the rates at most.
    pub(crate) fn transit_allowance(&self, max_concurrent: usize) -> Nanos {
        let allowance = |meter: &Meter| match meter.is_bucket() {
            // It has room for a charge in every slot and one more, so open charges never hold it up.
            true if !meter.limit.is_budget() && meter.pace.capacity > max_concurrent as u64 => {
                NEVER
            }
            true => JOURNEY.max(meter.memory() / 2),
            false => JOURNEY.max(meter.memory() / 100 * PERCENT_OF_WINDOW),
        };
        self.all.iter().map(allowance).min().unwrap_or(JOURNEY)
    }
}

impl Meter {
    /// A window's period, or the time in which an empty bucket fills.
    fn memory(&self) -> Nanos {
        self.time_for(self.pace.capacity.into(), 1.0)
    }
}
