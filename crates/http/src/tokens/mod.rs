//! Counting a model API's tokens: an estimate before the call, and the figures in its response afterwards.

mod estimate;
mod events;
mod forms;
mod learned;
mod scanner;
mod settlement;
#[cfg(test)]
mod tests;
mod usage;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::{Backend, Remaining, RequestOptions};
use estimate::Estimate;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use learned::{Departure, Learned, Tokens};
use settlement::Settlement;
use usage::UsageReader;

use crate::body::Observer;
use crate::{BoxError, lock};

const INPUT: &str = "input";
const OUTPUT: &str = "output";

/// What the content type of a stream has in it.
const STREAM_TYPES: [&str; 4] = ["event-stream", "eventstream", "ndjson", "stream+json"];

/// With more hosts than this, it starts afresh.
const MAX_HOSTS: usize = 1_024;

/// What the clones of one client have learned of each host.
#[derive(Default)]
pub(crate) struct TokenCounter(Mutex<HashMap<String, Arc<Mutex<Learned>>>>);

/// One call's estimate.
pub(crate) struct Reservation {
    learned: Arc<Mutex<Learned>>,
    max_pause: Duration,
    /// `None` if the body is of no known form, and the call has a cost of the user's own.
    estimate: Option<Estimate>,
    /// What a server that reserves would count, unless the call has a cost of the user's own.
    whole: Option<Tokens>,
    /// What the call counts against each kind of budget before any discount.
    undiscounted: Costs,
    /// That of the last attempt, and whether the server may still be working on it.
    departure: Option<Departure>,
    is_in_flight: bool,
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
    fn learned_of(&self, host: &str) -> Arc<Mutex<Learned>> {
        let mut hosts = lock(&self.0);
        if hosts.len() > MAX_HOSTS {
            hosts.clear();
        }
        Arc::clone(hosts.entry(host.to_owned()).or_default())
    }

    /// `None` if the request is not a call to a model. `own_costs` are the user's, if there are any.
    pub(crate) fn reserve(
        &self,
        (host, path): (&str, &str),
        content: &[u8],
        own_costs: Option<&RequestOptions>,
        max_pause: Duration,
    ) -> Option<Reservation> {
        let (estimate, learned) = (Estimate::of(path, content), self.learned_of(host));
        let (whole, undiscounted) = if let Some(own) = own_costs {
            let named = |name| own.named_costs.iter().find(|it| it.0 == name).map_or(0, |it| it.1);
            (None, costs(own.cost, named(INPUT), named(OUTPUT)))
        } else {
            let Estimate { input, output, .. } = estimate?;
            let output = output.unwrap_or_else(|| lock(&learned).usual_output());
            (Some(Tokens { input, output }), costs_of(Tokens { input, output }))
        };
        Some(Reservation {
            learned,
            max_pause,
            estimate,
            whole,
            undiscounted,
            departure: None,
            is_in_flight: false,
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
        let room = self.whole.map(|whole| lock(&self.learned).room_for(whole));
        if let Some(Tokens { input, output }) = room {
            (options.cost, options.is_cost_estimated) = (input.saturating_add(output), true);
            options.optional_costs = vec![(INPUT, input), (OUTPUT, output)];
        }
        Discounting { reservation: self, room, backend }
    }

    fn end_attempt(&mut self) {
        if let Some(departure) = self.departure.filter(|_| std::mem::take(&mut self.is_in_flight)) {
            lock(&self.learned).end(departure);
        }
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
            lock(&self.learned).refused();
        }
        if !self.is_stream {
            self.end_attempt();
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
                let later = Duration::try_from_secs_f64(later).unwrap_or(quota.reset_in);
                quota.reset_in = later.min(self.max_pause);
                quota.left = left;
            }
        }
    }

    /// What settles it from the body of its last response.
    pub(crate) fn observer(self) -> Box<dyn Observer> {
        let reader = UsageReader::new(self.is_stream);
        Box::new(Settlement { reservation: self, reader })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.end_attempt();
    }
}

struct Discounting<'a> {
    reservation: &'a mut Reservation,
    /// What the attempt waits for.
    room: Option<Tokens>,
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
        let Some((whole, room)) = self.reservation.whole.zip(self.room) else { return Vec::new() };
        self.reservation.end_attempt();
        let departure = lock(&self.reservation.learned).depart(whole, room);
        self.reservation.is_in_flight = true;
        costs_of(self.reservation.departure.insert(departure).charge).into()
    }
}
