//! What a client has learned of its calls' costs at one host, and of how that server counts them.
//!
//! A server may count only what a call uses, or reserve the call's whole estimate and refund the rest, or keep it all.
//!
//! - A call is *discounted*, or charged what such calls have cost lately, once the server's counts have shown that it does
//!   not reserve. With no counts that is tried on ever more calls at once. A refusal ends it, but for calls that were queued at a discount.
//! - Where responses have counts, what a call did not use is always *refunded*: if the server kept it, its counts show less
//!   than the throttle expected, and the throttle keeps to those. With no counts, a refusal suspends refunds.

use std::collections::VecDeque;

/// What a reply is expected to take until some have been seen, if the request sets no limit on it.
const FIRST_GUESS: u64 = 500;

/// How many replies are remembered, and how many it takes to learn from them.
const RECENT: usize = 16;
const FIRST_FEW: usize = 3;

/// A discounted call is charged this many times the usual cost.
const MARGIN: f64 = 1.5;

/// For how many replies a first refusal suspends a trial, and the most that a later one does.
const SUSPENSION: (u64, u64) = (256, 65_536);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Tokens {
    pub(super) input: u64,
    pub(super) output: u64,
}

/// What the counts of a reply say of whether the server reserved the call's estimate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Counts {
    Missing,
    MayReserve,
    DoNotReserve,
}

/// What a call was charged, and how things stood as it left.
#[derive(Clone, Copy)]
pub(super) struct Departure {
    pub(super) charge: Tokens,
    is_discounted: bool,
    /// Whether the first few replies had yet to come.
    pub(super) is_early: bool,
    pub(super) others: InFlight,
    pub(super) usual_output: u64,
}

/// Numbers of calls.
#[derive(Clone, Copy, Default)]
pub(super) struct InFlight {
    pub(super) all: u64,
    pub(super) discounted: u64,
}

#[derive(Default)]
pub(super) struct Learned {
    /// The replies' lengths, and their stated inputs as shares of the estimates.
    outputs: Recent,
    input_shares: Recent,
    /// Whether the last reply had counts, and whether any since the last refusal has shown that nothing is reserved.
    has_counts: bool,
    does_not_reserve: bool,
    discounts: Trial,
    refunds: Trial,
    in_flight: InFlight,
}

impl Learned {
    pub(super) fn usual_output(&self) -> u64 {
        self.outputs.usual().map_or(FIRST_GUESS, |usual| usual as u64)
    }

    /// The room that a call waits for. During a trial that is its whole estimate, since the trial may end while it waits.
    pub(super) fn room_for(&self, whole: Tokens) -> Tokens {
        if self.does_not_reserve { self.discount(whole) } else { whole }
    }

    /// A call leaves, and is charged no more than the `room` that it waited for.
    pub(super) fn depart(&mut self, whole: Tokens, room: Tokens) -> Departure {
        let is_on_trial = !self.has_counts && self.discounts.is_on() && self.refunds.is_on();
        let Tokens { input, output } =
            match is_on_trial && self.in_flight.discounted <= self.discounts.passed {
                true => self.discount(whole),
                false => self.room_for(whole),
            };
        let charge = Tokens { input: input.min(room.input), output: output.min(room.output) };
        let (others, usual_output) = (self.in_flight, self.outputs.usual().unwrap_or(0.0) as u64);
        let (is_discounted, is_early) = (charge != whole, self.input_shares.0.len() < FIRST_FEW);
        self.in_flight.all += 1;
        self.in_flight.discounted += u64::from(is_discounted);
        Departure { charge, is_discounted, is_early, others, usual_output }
    }

    pub(super) fn end(&mut self, departure: Departure) {
        self.in_flight.all -= 1;
        self.in_flight.discounted -= u64::from(departure.is_discounted);
    }

    fn discount(&self, Tokens { input, output }: Tokens) -> Tokens {
        let capped = |usual: Option<f64>, whole: u64| {
            usual.map_or(whole, |usual| whole.min((usual * MARGIN).ceil() as u64))
        };
        Tokens {
            input: capped(self.input_shares.usual().map(|share| share * input as f64), input),
            output: capped(self.outputs.usual(), output),
        }
    }

    /// While discounted calls are in flight they take the blame, and otherwise the refunds do.
    pub(super) fn refused(&mut self) {
        self.does_not_reserve = false;
        if self.in_flight.discounted > 0 {
            self.discounts.suspend();
            self.refunds.passed = 0;
        } else if self.refunds.passed > 0 {
            self.refunds.suspend();
        }
    }

    pub(super) fn measured(&mut self, estimated_input: u64, used: Tokens) {
        if estimated_input > 0 {
            self.input_shares.push((used.input as f64 / estimated_input as f64).min(1.0));
        }
        if used.output > 0 {
            self.outputs.push(used.output as f64);
        }
    }

    /// Takes note of a reply, and returns whether what it did not use is to be refunded.
    pub(super) fn replied(&mut self, counts: Counts, departure: Option<Departure>) -> bool {
        self.has_counts = counts != Counts::Missing;
        self.does_not_reserve |= counts == Counts::DoNotReserve;
        let is_refunded = self.has_counts || self.refunds.is_on();
        self.discounts.replied(departure.is_some_and(|it| it.is_discounted));
        self.refunds.replied(!self.has_counts);
        is_refunded
    }
}

#[derive(Default)]
struct Recent(VecDeque<f64>);

impl Recent {
    fn push(&mut self, figure: f64) {
        self.0.truncate(RECENT - 1);
        self.0.push_front(figure);
    }

    /// The mean of all but the largest, so that one absurd figure counts for nothing.
    fn usual(&self) -> Option<f64> {
        let mut figures = Vec::from(self.0.clone());
        figures.sort_by(f64::total_cmp);
        let (_, others) = figures.split_last().filter(|_| figures.len() >= FIRST_FEW)?;
        Some(others.iter().sum::<f64>() / others.len() as f64)
    }
}

/// An assumption about a server that sends no counts, which holds until a refusal. Its times are in replies.
#[derive(Default)]
struct Trial {
    /// How many replies have relied on it since it was last suspended.
    passed: u64,
    /// The length of the last suspension, and what is left of it.
    suspension: u64,
    suspended_for: u64,
}

impl Trial {
    fn is_on(&self) -> bool {
        self.suspended_for == 0
    }

    /// The sooner it fails again, the longer it is suspended.
    fn suspend(&mut self) {
        if self.is_on() {
            let longer = if self.passed < self.suspension { self.suspension * 4 } else { 0 };
            self.suspension = longer.clamp(SUSPENSION.0, SUSPENSION.1);
            (self.suspended_for, self.passed) = (self.suspension, 0);
        }
    }

    fn replied(&mut self, relied_on_it: bool) {
        self.passed += u64::from(relied_on_it && self.is_on());
        self.suspended_for = self.suspended_for.saturating_sub(1);
    }
}
