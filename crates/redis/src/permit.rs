//! Leave to make one request.

use std::fmt;
use std::time::Duration;

use baton_sync::ThrottleError;
use baton_sync::throttle::Seniority;
use baton_sync::throttle::limiter::{Permit, Remaining};

use crate::FleetThrottle;
use crate::lane::TicketId;
use crate::settings::COST;

/// A ticket, from its arrival to its release. Dropping it lets go of whatever the ticket has.
pub(crate) struct Claim {
    pub(crate) throttle: FleetThrottle,
    pub(crate) id: TicketId,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.throttle.with_lane(|lane, turn| lane.leave(self.id, turn));
    }
}

/// Leave to make one request, as a [`ThrottlePermit`](baton_sync::ThrottlePermit) is. Its slot is renewed for as
/// long as it is held. None of its methods waits for Redis, and it may be dropped on any thread.
#[must_use = "if unused the slot is freed at once"]
#[clippy::has_significant_drop]
pub struct FleetPermit {
    pub(crate) claim: Claim,
    pub(crate) cost: u64,
    pub(crate) seniority: Seniority,
}

impl FleetPermit {
    /// What the unnamed budgets were charged.
    pub fn cost(&self) -> u64 {
        self.cost
    }

    /// When the request first came, for [a retry](crate::FleetRequest::seniority) that keeps its place.
    pub fn seniority(&self) -> Seniority {
        self.seniority
    }

    /// Says that the server has answered, so that the charge starts to age. The slot is still held.
    pub fn answered(&mut self) {
        self.claim.throttle.with_lane(|lane, turn| lane.date(self.claim.id, turn));
    }

    /// Corrects the unnamed budgets to what the request really cost, and frees the slot.
    ///
    /// A refund can fall short: for a bucket with more than 16 requests in flight, or if Redis was lost meanwhile.
    pub fn settle(self, actual: u64) {
        self.claim
            .throttle
            .with_lane(|lane, turn| lane.settle(self.claim.id, (COST, None), actual, turn));
    }

    /// [`settle`](Self::settle) for the budgets called `name`. The slot is still held. An unknown name changes nothing.
    pub fn settle_named(&mut self, name: &'static str, actual: u64) -> Result<(), ThrottleError> {
        let measure = self.claim.throttle.replica().settings.named_measure(name)?;
        self.claim.throttle.with_lane(|lane, turn| {
            lane.settle(self.claim.id, (measure, Some(name)), actual, turn)
        });
        Ok(())
    }
}

impl Permit for FleetPermit {
    /// A quota that has run out pauses the fleet until its reset.
    fn answered_with(&mut self, remaining: &[Remaining]) {
        if let Some(reset_in) =
            remaining.iter().filter(|quota| quota.left == 0).map(|quota| quota.reset_in).max()
        {
            self.pause_for(reset_in);
        }
        self.answered();
    }

    /// A fleet's limits are not adaptive.
    fn overloaded(&mut self) {}

    fn pause_for(&mut self, duration: Duration) {
        self.claim.throttle.pause_for(duration);
    }

    fn seniority(&self) -> Seniority {
        self.seniority
    }
}

impl fmt::Debug for FleetPermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FleetPermit").field("cost", &self.cost).finish_non_exhaustive()
    }
}
