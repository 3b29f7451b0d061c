//! Random arrivals, costs, cancels and live changes on a manual clock.

use std::collections::VecDeque;
use std::task::Poll;
use std::time::Duration;

use baton_sync::throttle::Acquire;
use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle, ThrottleError, ThrottlePermit};
use proptest::prelude::*;

use super::on_manual_clock;
use crate::support::{Manual, for_sequences, pick};

/// A [`Rate`] that the test can read. Time is in milliseconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limit {
    pub(super) count: u64,
    pub(super) period: u64,
    pub(super) burst: Option<u64>,
}

impl Limit {
    pub(super) fn any(most: u64) -> impl Strategy<Value = Self> {
        (1..most, 1..40u64, proptest::option::of(1..most)).prop_map(|(count, period, burst)| Self {
            count,
            period,
            burst,
        })
    }

    pub(super) fn rate(self) -> Rate {
        let window = Rate::new(self.count, Duration::from_millis(self.period));
        self.burst.map_or(window, |burst| window.burst(burst))
    }

    /// Whether every span that ends with the last of `charges` keeps to the limit. A charge is a time and an amount.
    pub(super) fn allows(self, charges: &[(u64, u64)]) -> bool {
        let (end, mut sum) = (charges[charges.len() - 1].0, 0);
        charges.iter().rev().all(|&(at, amount)| {
            sum += amount;
            match self.burst {
                None => end - at >= self.period || sum <= self.count,
                Some(burst) => sum * self.period <= burst * self.period + self.count * (end - at),
            }
        })
    }
}

/// A limit in force, and the first admission that counts against it.
#[derive(Clone, Copy)]
struct InForce(Limit, usize);

impl InForce {
    fn change(&mut self, new: Limit, admitted: usize) {
        let keeps_history =
            self.0.burst.is_none() && new.burst.is_none() && new.period <= self.0.period;
        *self = Self(new, if keeps_history { self.1 } else { admitted });
    }
}

#[derive(Clone, Debug)]
enum Op {
    Arrive(u64),
    Try(u64),
    Cancel(usize),
    /// Settles a permit for this much less than its estimate.
    Settle(usize, u64),
    Advance(u64),
    Pause(u64),
    SetConcurrency(usize),
    SetRate(Limit),
    SetBudget(Limit),
}

fn op() -> impl Strategy<Value = Op> {
    prop_oneof![
        12 => (0..12u64).prop_map(Op::Arrive),
        3 => (0..12u64).prop_map(Op::Try),
        2 => any::<usize>().prop_map(Op::Cancel),
        10 => (any::<usize>(), 0..8u64).prop_map(|(index, saving)| Op::Settle(index, saving)),
        12 => (0..15u64).prop_map(Op::Advance),
        1 => (0..20u64).prop_map(Op::Pause),
        1 => (1..6usize).prop_map(Op::SetConcurrency),
        1 => Limit::any(8).prop_map(Op::SetRate),
        1 => Limit::any(40).prop_map(Op::SetBudget),
    ]
}

struct Admission {
    at: u64,
    cost: u64,
    limits: [InForce; 2],
}

struct Run {
    throttle: Throttle,
    clock: ManualClock,
    now: u64,
    paused_until: u64,
    concurrency: usize,
    /// The rate, then the budget.
    limits: [InForce; 2],
    waiters: Vec<(u64, Manual<Acquire>)>,
    permits: Vec<(usize, ThrottlePermit)>,
    admissions: Vec<Admission>,
}

impl Run {
    fn fits_ever(&self, cost: u64) -> bool {
        cost <= self.limits[1].0.burst.unwrap_or(self.limits[1].0.count)
    }

    fn decided(
        &mut self,
        cost: u64,
        waiters_ahead: usize,
        result: Result<ThrottlePermit, ThrottleError>,
    ) {
        assert_eq!(result.as_ref().err() == Some(&ThrottleError::TooLarge), !self.fits_ever(cost));
        let Ok(permit) = result else { return };
        assert_eq!(waiters_ahead, 0, "a waiter was overtaken");
        assert!(self.permits.len() < self.concurrency && self.now >= self.paused_until);
        self.permits.push((self.admissions.len(), permit));
        self.admissions.push(Admission { at: self.now, cost, limits: self.limits });
    }

    /// Polls whoever was woken, last first. Those who are woken together may go in any order.
    fn run_woken(&mut self) {
        while let Some(index) = self.waiters.iter().rposition(|(_, waiter)| waiter.wakes() > 0) {
            self.poll(index);
        }
        assert!(self.waiters.iter().all(|&(cost, _)| self.fits_ever(cost)));
        assert!(self.clock.sleepers() <= 1);
    }

    fn poll(&mut self, index: usize) {
        if let Poll::Ready(result) = self.waiters[index].1.poll() {
            let (cost, _) = self.waiters.remove(index);
            let asleep_ahead =
                self.waiters[..index].iter().filter(|(_, waiter)| waiter.wakes() == 0);
            self.decided(cost, asleep_ahead.count(), result);
        }
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Arrive(cost) => {
                self.waiters.push((cost, Manual::new(self.throttle.acquire_with_cost(cost))));
                self.poll(self.waiters.len() - 1);
            }
            Op::Try(cost) => {
                self.decided(cost, self.waiters.len(), self.throttle.try_acquire_with_cost(cost))
            }
            Op::Cancel(index) => drop(pick(&mut self.waiters, index)),
            Op::Settle(index, saving) => {
                if let Some((admission, permit)) = pick(&mut self.permits, index) {
                    let actual = permit.cost().saturating_sub(saving);
                    self.admissions[admission].cost = actual;
                    permit.settle(actual);
                }
            }
            Op::Advance(span) => {
                self.now += span;
                self.clock.advance(Duration::from_millis(span));
            }
            Op::Pause(span) => {
                self.paused_until = self.paused_until.max(self.now + span);
                self.throttle.pause_for(Duration::from_millis(span));
            }
            Op::SetConcurrency(limit) => {
                self.concurrency = limit;
                self.throttle.set_max_concurrent(limit).unwrap();
            }
            Op::SetRate(limit) => {
                self.limits[0].change(limit, self.admissions.len());
                self.throttle.set_rate(limit.rate()).unwrap();
            }
            Op::SetBudget(limit) => {
                self.limits[1].change(limit, self.admissions.len());
                self.throttle.set_budget(limit.rate()).unwrap();
            }
        }
        self.run_woken();
    }
}

#[test]
fn no_limit_is_ever_exceeded_and_the_order_is_fifo() {
    for_sequences(
        (1..6usize, Limit::any(8), Limit::any(40)),
        op(),
        |(concurrency, rate, budget), ops| {
            let (throttle, clock) = on_manual_clock(
                Throttle::builder()
                    .max_concurrent(concurrency)
                    .rate(rate.rate())
                    .budget(budget.rate()),
            );
            let limits = [InForce(rate, 0), InForce(budget, 0)];
            let (waiters, permits, admissions) = Default::default();
            let mut run = Run {
                throttle,
                clock,
                now: 0,
                paused_until: 0,
                concurrency,
                limits,
                waiters,
                permits,
                admissions,
            };
            ops.into_iter().for_each(|op| run.apply(op));

            // Nobody is left asleep: with slots and time, each step lets at least one through.
            for _ in 0..run.waiters.len() {
                run.permits.clear();
                run.apply(Op::Advance(10_000));
            }
            assert!(run.waiters.is_empty());

            for (index, admission) in run.admissions.iter().enumerate() {
                for (InForce(limit, first), counts_cost) in
                    admission.limits.into_iter().zip([false, true])
                {
                    let charge = |admission: &Admission| {
                        (admission.at, if counts_cost { admission.cost } else { 1 })
                    };
                    let charges: Vec<_> =
                        run.admissions[first..=index].iter().map(charge).collect();
                    assert!(limit.allows(&charges), "{limit:?} exceeded by {charges:?}");
                }
            }
        },
    );
}

#[test]
fn a_backlog_gets_99_percent_of_the_rate_and_no_more_than_the_rate() {
    const PERIODS: u64 = 10;
    const STEPS_PER_PERIOD: u64 = 2_000;

    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (count, period) =
            (random.u64(1..1 << (2 + seed / 2)), STEPS_PER_PERIOD * random.u64(1..50));
        // A window cannot be filled to the brim with large costs, nor a small bucket emptied often enough.
        let dearest = (count / 500).max(1);
        let burst =
            (seed % 2 == 1).then(|| random.u64(1..50) + 2 * dearest + count / STEPS_PER_PERIOD);
        let limit = Limit { count, period, burst };
        let (throttle, clock) = on_manual_clock(Throttle::builder().budget(limit.rate()));

        let (mut backlog, mut charges) = (VecDeque::new(), Vec::new());
        // A window starts with one request a step, so that its log is long enough to be merged.
        for step in 0..=PERIODS * STEPS_PER_PERIOD * 101 / 100 {
            if random.u8(..) == 0 {
                drop(backlog.remove(random.usize(..3)));
                throttle.set_budget(limit.rate()).unwrap();
            }
            let trickle = if step < STEPS_PER_PERIOD && burst.is_none() {
                1 + count / STEPS_PER_PERIOD
            } else {
                u64::MAX
            };
            for _ in 0..trickle {
                backlog.resize_with(3, || {
                    Manual::new(throttle.acquire_with_cost(random.u64(1..=dearest)))
                });
                let Poll::Ready(permit) = backlog[0].poll() else {
                    assert!(backlog.iter_mut().all(|waiter| waiter.poll().is_pending()));
                    break;
                };
                backlog.pop_front();
                charges.push((step * period / STEPS_PER_PERIOD, permit.unwrap().cost()));
            }
            clock.advance(Duration::from_millis(period / STEPS_PER_PERIOD));
        }

        let total: u64 = charges.iter().map(|&(_, cost)| cost).sum();
        assert!(total - burst.unwrap_or(0) >= PERIODS * count, "{limit:?} passed only {total}");
        for end in (1..=charges.len()).step_by(1 + charges.len() / 200) {
            assert!(limit.allows(&charges[..end]), "{limit:?} exceeded");
        }
    }
}
