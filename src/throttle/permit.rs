//! Leave to make one request.

use std::fmt;
use std::sync::Arc;

use super::gate::Gate;
use super::meter::Receipt;

/// One concurrency slot of a gate, freed on drop.
pub(super) struct Slot {
    pub(super) gate: Arc<Gate>,
    pub(super) receipt: Receipt,
}

impl Drop for Slot {
    #[inline]
    fn drop(&mut self) {
        self.gate.release();
    }
}

/// Leave to make one request. Dropping it frees the concurrency slot; what it spent of the rates stays spent.
#[must_use = "if unused the slot is freed at once"]
#[clippy::has_significant_drop]
pub struct ThrottlePermit {
    pub(super) own: Slot,
    pub(super) shared: Option<Slot>,
    pub(super) cost: u64,
}

impl ThrottlePermit {
    /// What the budgets were charged.
    pub fn cost(&self) -> u64 {
        self.cost
    }

    /// Corrects the budgets to what the request really cost, and frees the slot.
    ///
    /// An excess is charged now, even if it overdraws a budget, and later requests wait it out.
    /// A saving is refunded as far as the estimate still counts against the budget, so it never allows
    /// more than charging `actual` in the first place would have. A bucket with more than 64 requests in
    /// flight may refund a few percent of its burst too little, and a budget that has changed between window
    /// and bucket since the charge refunds nothing.
    ///
    /// ```
    /// use baton_sync::{Rate, Throttle};
    ///
    /// let model = Throttle::builder().budget(Rate::per_minute(1_000)).build()?;
    /// model.try_acquire_with_cost(1_000)?.settle(400);
    /// assert!(model.try_acquire_with_cost(600).is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn settle(self, actual: u64) {
        for slot in std::iter::once(&self.own).chain(&self.shared) {
            slot.gate.adjust(|limits, _| limits.settle(slot.receipt, self.cost, actual));
        }
    }
}

impl fmt::Debug for ThrottlePermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThrottlePermit").field("cost", &self.cost).finish_non_exhaustive()
    }
}
