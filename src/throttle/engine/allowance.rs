//! What the server has said is left.
//!
//! The lowest figure is the latest, whatever the order of the replies, and every request that has been answered
//! is in it. So the requests in transit are all that must be taken off it.

use std::vec::Vec;

use super::cost::Cost;
use super::obstacle::Obstacle;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos, nanos};
use crate::throttle::remaining::Remaining;

#[derive(Default)]
pub(super) struct Allowances(Vec<Allowance>);

struct Allowance {
    of: Limit,
    left: u64,
    reset_at: Nanos,
    /// Requests from this one on left after the figure came, so what they hear is newer whatever it is.
    first_newer: u64,
}

impl Allowances {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes a request that has just been dated off each allowance, unless its answer says what is left of that.
    pub(super) fn update(
        &mut self,
        serial: u64,
        cost: Option<&Cost>,
        said: &[Remaining],
        next_serial: u64,
        now: Nanos,
    ) {
        self.0.retain_mut(|allowance| {
            let (is_told, is_newer) =
                (said.iter().any(|said| said.of == allowance.of), serial >= allowance.first_newer);
            let spent = cost.filter(|_| !is_told).map_or(0, |cost| cost.against(allowance.of));
            allowance.left = allowance.left.saturating_sub(spent);
            !(is_newer && (is_told || now >= allowance.reset_at))
        });
        for said in said {
            let reset_at = now.saturating_add(nanos(said.reset_in));
            let new =
                Allowance { of: said.of, left: said.left, reset_at, first_newer: next_serial };
            match self.0.iter_mut().find(|known| known.of == said.of) {
                Some(known) if known.left <= said.left => {}
                Some(known) => *known = new,
                None => self.0.push(new),
            }
        }
    }

    /// What keeps `wanted` from going beside what is `held`. After its reset an allowance lets one request at a
    /// time go past it, until one of them brings news.
    pub(super) fn obstacle(
        &self,
        now: Nanos,
        is_alone: bool,
        amount: impl Fn(Limit) -> u128,
    ) -> Option<Obstacle> {
        let exceeded =
            self.0.iter().filter(|allowance| amount(allowance.of).max(1) > allowance.left.into());
        let until = exceeded.map(|allowance| allowance.reset_at).max()?;
        (now < until || !is_alone).then_some(Obstacle {
            limit: Limit::Server,
            until: if now < until { until } else { NEVER },
        })
    }

    /// When the last that could hold anyone up is reset.
    pub(super) fn reset_at(&self) -> Nanos {
        self.0.iter().map(|allowance| allowance.reset_at).max().unwrap_or(0)
    }
}
