//! Counting a model API's tokens: an estimate before the call, and the figures in its response afterwards.

mod estimate;
mod events;
mod forms;
mod learned;
mod scanner;
#[cfg(test)]
mod tests;
mod usage;

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::{Backend, Permit, Remaining, RequestOptions, ServerRefusal};
use estimate::Estimate;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use learned::{Counts, Departure, Learned, Tokens};
use usage::{Ending, UsageReader};

use crate::body::Observer;
use crate::{BoxError, lock};

const INPUT: &str = "input";
const OUTPUT: &str = "output";

/// What the content type of a stream has in it.
const STREAM_TYPES: [&str; 4] = ["event-stream", "eventstream", "ndjson", "stream+json"];

/// What the clones of one client share.
#[derive(Default)]
pub(crate) struct TokenCounter(Mutex<Learned>);

/// One call's estimate.
pub(crate) struct Reservation {
    counter: Arc<TokenCounter>,
    /// `None` if the body is of no known form, and the call has a cost of the user's own.
    estimate: Option<Estimate>,
    /// What a server that reserves would count, unless the call has a cost of the user's own.
    whole: Option<Tokens>,
    /// What the call counts against each kind of budget before any discount.
    undiscounted: Costs,
    /// While an attempt is in flight.
    departure: Option<Departure>,
    /// Whether the path, or a response's type, says that the reply is a stream.
    is_stream: bool,
    /// The server's counts of tokens, in its last response.
    counts: Vec<Remaining>,
}

type Costs = [(Limit, u64); 3];

fn costs(total: u64, input: u64, output: u64) -> Costs {
    [
        (Limit::Budget(0), total),
        (Limit::NamedBudget(INPUT), input),
        (Limit::NamedBudget(OUTPUT), output),
    ]
}

fn costs_of(Tokens { input, output }: Tokens) -> Costs {
    costs(input.saturating_add(output), input, output)
}

impl TokenCounter {
    /// `None` if the request is not a call to a model. `own_costs` are the user's, if there are any.
    pub(crate) fn reserve(
        self: &Arc<Self>,
        path: &str,
        content: &[u8],
        own_costs: Option<&RequestOptions>,
    ) -> Option<Reservation> {
        let estimate = Estimate::of(path, content);
        let (whole, undiscounted) = if let Some(own) = own_costs {
            let named = |name| own.named_costs.iter().find(|it| it.0 == name).map_or(0, |it| it.1);
            (None, costs(own.cost, named(INPUT), named(OUTPUT)))
        } else {
            let Estimate { input, output, .. } = estimate?;
            let output = output.unwrap_or_else(|| lock(&self.0).usual_output());
            (Some(Tokens { input, output }), costs_of(Tokens { input, output }))
        };
        Some(Reservation {
            counter: Arc::clone(self),
            estimate,
            whole,
            undiscounted,
            departure: None,
            is_stream: path.ends_with(":streamGenerateContent"),
            counts: Vec::new(),
        })
    }
}

impl Reservation {
    /// Sets the costs that an attempt waits for, unless they are the user's own. The backend that it returns lowers them when
    /// the attempt's turn comes, since a backlog may have been queued before anything was learned.
    pub(crate) fn queue<'a>(
        &'a mut self,
        options: &mut RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> impl Backend + Send + use<'a> {
        self.end_attempt();
        if let Some(whole) = self.whole {
            let Tokens { input, output } = lock(&self.counter.0).room_for(whole);
            (options.cost, options.is_cost_estimated) = (input.saturating_add(output), true);
            options.optional_costs = vec![(INPUT, input), (OUTPUT, output)];
        }
        Discounting { reservation: self, backend }
    }

    fn end_attempt(&mut self) {
        self.departure.take().inspect(|&departure| lock(&self.counter.0).end(departure));
    }

    /// Takes note of the head of a response to the call.
    pub(crate) fn hear(
        &mut self,
        is_refusal: bool,
        headers: &HeaderMap,
        remaining: &mut [Remaining],
    ) {
        let kind = headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
        let kind = kind.unwrap_or_default().to_ascii_lowercase();
        self.is_stream |= STREAM_TYPES.iter().any(|part| kind.contains(part));
        self.counts =
            remaining.iter().filter(|it| !matches!(it.of, Limit::Rate(_))).copied().collect();
        if is_refusal {
            lock(&self.counter.0).refused();
        }
        // The server may have yet to count the output of the calls in flight, and its bucket is then full that much later. The
        // throttle allows enough for a call that is charged in whole, but only until its head comes, which for a stream is at once.
        let to_come = self.departure.map_or(0, |Departure { others, usual_output, .. }| {
            usual_output.saturating_mul(if self.is_stream { others.all } else { others.discounted })
        });
        for quota in remaining.iter_mut().filter(|quota| quota.is_bucket) {
            if let (Limit::Budget(_) | Limit::NamedBudget(OUTPUT), Some(limit)) =
                (quota.of, quota.limit)
            {
                let out = |left| limit.saturating_sub(left) as f64;
                let left = quota.left.saturating_sub(to_come);
                let later = quota.reset_in.as_secs_f64() * out(left) / out(quota.left);
                quota.reset_in = Duration::try_from_secs_f64(later).unwrap_or(quota.reset_in);
                quota.left = left;
            }
        }
    }

    /// A server that reserves has at least half of the estimate out when it answers, since OpenAI counts the larger half.
    ///
    /// An early call does not count. A discount gains something only if the server's budget stays that full while it is in use.
    fn judge_counts(&self, used: &Costs) -> Counts {
        let shows_less = |quota: &Remaining| {
            let out = quota.limit.map(|limit| limit.saturating_sub(quota.left));
            self.undiscounted.iter().zip(used).any(|(&(of, whole), &(_, used))| {
                of == quota.of && out.is_some_and(|out| out.saturating_add(used) < whole / 2)
            })
        };
        match self.departure.is_none_or(|it| !it.is_early) && self.counts.iter().any(shows_less) {
            true => Counts::DoNotReserve,
            false if self.counts.is_empty() => Counts::Missing,
            false => Counts::MayReserve,
        }
    }

    /// What settles it from the body of its last response.
    pub(crate) fn observer(self, max_pause: Duration) -> Box<dyn Observer> {
        let reader = UsageReader::new(self.is_stream);
        Box::new(Settlement { reservation: self, reader, max_pause })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.end_attempt();
    }
}

struct Discounting<'a> {
    reservation: &'a mut Reservation,
    backend: &'a mut (dyn Backend + Send),
}

impl Backend for Discounting<'_> {
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.backend.poll_ready(cx)
    }

    fn give_back(&mut self) {
        self.reservation.end_attempt();
        self.backend.give_back();
    }

    fn lowered_costs(&mut self) -> Vec<(Limit, u64)> {
        let Some(whole) = self.reservation.whole else { return Vec::new() };
        self.reservation.end_attempt();
        let departure = lock(&self.reservation.counter.0).depart(whole);
        costs_of(self.reservation.departure.insert(departure).charge).into()
    }
}

struct Settlement {
    reservation: Reservation,
    reader: UsageReader,
    max_pause: Duration,
}

impl Observer for Settlement {
    fn observe(&mut self, bytes: &[u8]) -> bool {
        self.reader.feed(bytes)
    }

    fn settle(self: Box<Self>, permit: &mut dyn Permit) {
        let (call, Some(usage)) = (self.reservation, self.reader.finish()) else { return };
        if usage.ending == Ending::Overload {
            let mut refusal = ServerRefusal::default();
            refusal.max_pause = self.max_pause;
            permit.refused(&refusal);
        }
        if usage.ending != Ending::Reply {
            permit.failed();
        }
        let Some(input) = usage.input.or(call.estimate.map(|it| it.input)) else { return };
        let (estimate, output) = (call.estimate.unwrap_or_default(), usage.output.unwrap_or(0));
        let total = input.saturating_add(output).max(usage.total.unwrap_or(0));
        let used = costs(total, input, output);
        let is_all_seen = !(usage.is_measured && estimate.reasons);
        let mut is_refunded = is_all_seen;
        if usage.ending == Ending::Reply {
            let learned = &mut lock(&call.counter.0);
            if is_all_seen {
                learned.measured(estimate.input, Tokens { input, output });
            }
            is_refunded &= learned.replied(call.judge_counts(&used), call.departure);
        }
        for ((budget, whole), (_, used)) in call.undiscounted.into_iter().zip(used) {
            permit.settle_estimate(budget, if is_refunded { used } else { used.max(whole) });
        }
    }
}
