//! Permission to make one request.

use std::boxed::Box;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::driver::{Charges, Driver, Level, Records};
use super::engine::{Charge, Cost, Engine, Grant, Outcome};
use super::error::ThrottleError;
use super::limit::Limit;
use super::priority::Seniority;
use super::refusal::{RetryAdvice, ServerRefusal};
use super::remaining::Remaining;
use super::report::Event;

/// Permission to make one request. Dropping it frees the concurrency slot; what it spent of the rates stays spent.
#[must_use = "if unused the slot is freed at once"]
#[clippy::has_significant_drop]
pub struct ThrottlePermit {
    driver: Arc<Driver>,
    charges: Charges,
    cost: Cost,
    seniority: u64,
    outcome: Outcome,
    /// Once a cost is settled while the slot is held, what each has been charged. `cost` then has what can still be refunded.
    settled: Option<Box<Cost>>,
    records: Records,
}

impl ThrottlePermit {
    #[inline]
    pub(super) fn new(driver: Arc<Driver>, grant: Grant, cost: Cost, records: Records) -> Self {
        Self {
            driver,
            charges: Charges { own: grant.charge, shared: grant.shared_charge },
            cost,
            seniority: grant.seniority,
            outcome: Outcome::Unknown,
            settled: None,
            records,
        }
    }

    #[inline]
    pub(super) fn driver(&self) -> &Driver {
        &self.driver
    }

    /// Reports `event` for its own throttle, and for the shared one if there is one.
    #[inline]
    pub(super) fn report(&self, event: impl Fn() -> Event) {
        self.driver.and_shared().for_each(|driver| driver.report(&event));
    }

    /// What the unnamed budgets were charged.
    pub fn cost(&self) -> u64 {
        self.settled.as_deref().unwrap_or(&self.cost).units
    }

    /// When the request first came, for [a retry](super::Request::seniority) that keeps its place.
    pub fn seniority(&self) -> Seniority {
        Seniority(self.seniority)
    }

    /// How much longer its charge stays [open](super::ThrottleBuilder::max_transit) if no answer comes. For a request with an
    /// [estimated](super::Request::or_estimated_transit) transit time, this tells the estimate.
    pub fn transit_left(&self) -> Duration {
        self.driver.transit_left(&self.charges)
    }

    /// Says that the server has answered, and so has counted the request. The slot is still held.
    ///
    /// Under [`max_transit`](super::ThrottleBuilder::max_transit) the charge starts to age now. Call it
    /// when the headers come, and drop the permit when the body ends. Dropping it says this too.
    pub fn answered(&mut self) {
        self.answered_with(&[]);
    }

    /// [`answered`](Self::answered), with what the answer says is left of the server's quotas.
    ///
    /// If a limit was typed in and the server has as much left as the throttle expected, nothing changes. Otherwise the
    /// throttle sends no more than is left, counting the requests still in transit and what comes back meanwhile.
    /// Answers may come in any order. After the reset of a quota whose `limit` is not known, requests go one at a time
    /// until one of them is answered. This can only slow the throttle. Under a
    /// [`KeyedThrottle`](super::KeyedThrottle) it applies to the key.
    pub fn answered_with(&mut self, remaining: &[Remaining]) {
        self.note_answer();
        if !remaining.is_empty()
            || !self.charges.own.is_by_shortcut()
            || self.charges.shared.is_open()
        {
            self.driver.update_charges(&mut self.charges, |engine, charge, level| {
                engine.answer(charge, &self.cost, if level == Level::Own { remaining } else { &[] })
            });
        }
    }

    /// Says that the server refused the request for its load, as with a 429, and has the throttle back off.
    ///
    /// The throttle pauses for as long as the server says. If the server does not say, a lone refusal costs a pause of
    /// 40 ms at most. While nothing passes, one request at a time is let through as a probe, at intervals that grow
    /// to 15 seconds. Those also replace a shorter hint, once that has proved too short. The rest is as with [`overloaded`](Self::overloaded).
    ///
    /// Call it in place of [`answered`](Self::answered), and drop the permit before you retry.
    ///
    /// ```
    /// use baton_sync::throttle::limiter::ServerRefusal;
    /// use baton_sync::{Throttle, ThrottleError};
    ///
    /// async fn call(api: &Throttle) -> Result<u16, ThrottleError> {
    ///     let mut request = api.request();
    ///     for _ in 0..3 {
    ///         let mut permit = request.clone().await?;
    ///         let status = 200; // from the response
    ///         if status != 429 {
    ///             permit.answered();
    ///             return Ok(status);
    ///         }
    ///         let advice = permit.refused(&ServerRefusal::default());
    ///         if !advice.is_worth_retrying {
    ///             break;
    ///         }
    ///         request = request.seniority(advice.seniority);
    ///     }
    ///     Ok(429)
    /// }
    /// ```
    pub fn refused(&mut self, refusal: &ServerRefusal) -> RetryAdvice {
        self.outcome = Outcome::Overloaded;
        self.driver.refused(&mut self.charges, &self.cost, self.seniority, Some(refusal))
    }

    /// Says that the server refused the request for its load, for a caller that does its own pausing.
    ///
    /// An [`adaptive`](super::ThrottleBuilder::adaptive) throttle learns from it, and backs off as for
    /// [`refused`](Self::refused). Any other does not pause, but falls back on an
    /// [even pace](super::Stats::even_pace) if it has a rate.
    ///
    /// A permit that is answered and never marked so counts as a success when it is dropped. One that is dropped
    /// unanswered counts as neither.
    pub fn overloaded(&mut self) {
        if std::mem::replace(&mut self.outcome, Outcome::Overloaded) != Outcome::Overloaded {
            self.driver.refused(&mut self.charges, &self.cost, self.seniority, None);
        }
    }

    /// Says that the answer is an error that has nothing to do with load, such as a 500. It then counts as neither a
    /// success nor a refusal, so an adaptive throttle does not grow on it.
    ///
    /// Call it after [`refused`](Self::refused) too if there will be no retry, so that [`Stats::failures`](super::Stats::failures) counts it.
    pub fn failed(&mut self) {
        self.outcome = Outcome::Failed;
    }

    /// Says that the request timed out, at the client or at a gateway, as with a 504. If there will be no retry, call
    /// [`failed`](Self::failed) afterwards.
    ///
    /// An [`adaptive`](super::ThrottleBuilder::adaptive) throttle takes it for overload, and goes down to half of what was in
    /// flight beside this request. It overlooks a single timeout that is quicker than the usual answer, or much slower. A retry is advised only if the
    /// limit has fallen. The server may have acted on the request, so retry only what is safe to repeat.
    pub fn timed_out(&mut self) -> RetryAdvice {
        self.outcome = Outcome::Overloaded;
        let has_cut = Cell::new(false);
        self.update_charges(|engine, charge| has_cut.set(engine.timed_out(charge) | has_cut.get()));
        RetryAdvice::new(has_cut.get(), self.seniority())
    }

    /// [`Throttle::pause_for`](super::Throttle::pause_for) on the throttle, or the key, that gave this permit.
    pub fn pause_for(&self, duration: Duration) {
        self.driver.pause_for(duration);
    }

    /// Counts it as answered, and leaves its charge to be dated when it is dropped.
    #[inline]
    pub(super) fn note_answer(&mut self) {
        if self.outcome == Outcome::Unknown {
            self.outcome = Outcome::Answered;
        }
    }

    /// Corrects the unnamed budgets to what the request really cost, and frees the slot.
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
    pub fn settle(mut self, actual: u64) {
        self.correct(Limit::Budget(0), actual);
    }

    /// [`settle`](Self::settle) for the budgets called `name`. The slot is still held, and the request counts as answered.
    ///
    /// It may be called again as a streamed reply grows. Only what is left of the estimate is ever refunded.
    /// An unknown name is an error, and changes nothing.
    pub fn settle_named(&mut self, name: &'static str, actual: u64) -> Result<(), ThrottleError> {
        let budget = Limit::NamedBudget(name);
        self.driver.capacity(budget).ok_or(ThrottleError::UnknownBudget { name })?;
        self.settle_for_now(budget, actual);
        Ok(())
    }

    /// See [`Permit::settle_estimate`](super::limiter::Permit::settle_estimate).
    pub(super) fn settle_up_to_capacity(&mut self, budget: Limit, actual: u64) {
        if let Some(capacity) = self.driver.capacity(budget).filter(|_| budget.is_budget()) {
            self.settle_for_now(budget, actual.min(capacity));
        }
    }

    /// Corrects the charge, and remembers that for a later correction.
    fn settle_for_now(&mut self, budget: Limit, actual: u64) {
        self.settled.get_or_insert_with(|| Box::new(self.cost.clone()));
        self.correct(budget, actual);
    }

    fn correct(&mut self, budget: Limit, actual: u64) {
        let refundable = self.cost.against(budget);
        let charged = self.settled.as_ref().map_or(refundable, |settled| settled.against(budget));
        let (saving, excess) =
            (charged.saturating_sub(actual).min(refundable), actual.saturating_sub(charged));
        self.cost.set(budget, refundable - saving);
        if let Some(settled) = &mut self.settled {
            settled.set(budget, charged - saving + excess);
        }
        self.note_answer();
        self.update_charges(|engine, charge| engine.settle(charge, budget, saving, excess));
    }

    /// Applies `event` to its charge at its own throttle, and at the shared one if there is one.
    pub(super) fn update_charges(&mut self, event: impl Fn(&mut Engine, &mut Charge)) {
        self.driver.update_charges(&mut self.charges, |engine, charge, _| event(engine, charge));
    }
}

impl Drop for ThrottlePermit {
    #[inline]
    fn drop(&mut self) {
        self.records.end(&self.driver);
        self.driver.release(&self.charges, self.outcome);
        self.report(|| Event::Released);
        self.driver.and_shared().for_each(|driver| driver.report_learned());
    }
}

impl fmt::Debug for ThrottlePermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThrottlePermit").field("cost", &self.cost()).finish_non_exhaustive()
    }
}
