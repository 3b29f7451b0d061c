//! The real client layer, with its default settings, against simulated servers. It is seeded, and its time is tokio's
//! paused clock. The tests run a sample of the cases, and the benchmark runs them all.

mod counting;
mod server;

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::TokioClock;
use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleClientLayer;
pub use counting::Counting;
use server::Server;
pub use server::{Case, Fault, Telling};
use tower::{Layer, ServiceExt};

/// Each period in seconds, with its limit, and the limit on the number at once that stands in for it.
const LIMITS: [(u64, u64, u64); 4] = [(1, 50, 2), (2, 40, 8), (10, 200, 24), (60, 120, 64)];
const ANSWERS: [Duration; 3] =
    [Duration::from_millis(50), Duration::from_millis(1_500), Duration::from_secs(20)];

/// Every combination. A limit on the number at once has no counts to tell.
pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for counting in Counting::ALL {
        let is_at_once = counting == Counting::AtOnce;
        for telling in
            Telling::ALL.into_iter().filter(|telling| !(is_at_once && telling.has_counts()))
        {
            for (period, per_period, at_once) in LIMITS {
                for answer in ANSWERS {
                    let (limit, period) =
                        if is_at_once { (at_once, 1) } else { (per_period, period) };
                    let (period, seed) = (Duration::from_secs(period), cases.len() as u64);
                    cases.push(Case { counting, telling, limit, period, answer, seed });
                }
            }
        }
    }
    cases
}

/// The limit as the server states it, and no more: nothing of how it counts.
pub fn told(case: &Case) -> ThrottleBuilder {
    match case.counting {
        Counting::AtOnce => Throttle::builder().max_concurrent(case.limit as usize),
        _ => Throttle::builder().rate(Rate::new(case.limit, case.period)),
    }
}

pub fn untold(_: &Case) -> ThrottleBuilder {
    Throttle::builder().adaptive()
}

/// One run: callers that each make one call after another.
pub struct Scenario {
    pub case: Case,
    pub limits: ThrottleBuilder,
    pub callers: usize,
    /// In seconds. The figures are of the last two thirds.
    pub length: f64,
    pub fault: Fault,
    /// The share of the quota that another client spends, evenly.
    pub rival: f64,
}

impl Scenario {
    /// Enough callers to keep the server busy, for long enough to settle.
    pub fn new(case: Case, limits: ThrottleBuilder) -> Self {
        let (period, answer) = (case.period.as_secs_f64(), case.answer.as_secs_f64());
        let settling = (30.0 * period).max(30.0 * answer).max(90.0);
        let callers = 64 + (2.0 * case.capacity() * answer) as usize;
        Self {
            case,
            limits,
            callers,
            length: 3.0 * settling,
            fault: Arc::new(|_, _| None),
            rival: 0.0,
        }
    }

    pub fn run(self) -> Outcome {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(self.simulate())
    }

    async fn simulate(self) -> Outcome {
        let (server, failed) = (Server::new(self.case, self.fault), Arc::new(AtomicUsize::new(0)));
        let throttle = self.limits.clock(TokioClock).build().unwrap();
        let responder = server.clone();
        let client = ThrottleClientLayer::new(throttle).layer(tower::service_fn(move |_| {
            let response = responder.clone().respond();
            async { Ok::<_, Infallible>(response.await) }
        }));
        for _ in 0..self.callers {
            let (client, failed) = (client.clone(), Arc::clone(&failed));
            tokio::spawn(async move {
                loop {
                    let reply = client.clone().oneshot(http::Request::new(String::new())).await;
                    if !reply.is_ok_and(|reply| reply.status() == 200) {
                        failed.fetch_add(1, Relaxed);
                        tokio::time::sleep(Duration::from_millis(10)).await;
                    }
                }
            });
        }
        if self.rival > 0.0 {
            let gap = Duration::from_secs_f64(1.0 / (self.rival * self.case.capacity()));
            let (server, mut ticks) = (server.clone(), tokio::time::interval(gap));
            tokio::spawn(async move {
                loop {
                    ticks.tick().await;
                    server.spend();
                }
            });
        }
        tokio::time::sleep(Duration::from_secs_f64(self.length)).await;
        let (capacity, settled) = (self.case.capacity(), self.length / 3.0..self.length);
        Outcome {
            arrivals: server.arrivals(),
            failed_calls: failed.load(Relaxed),
            capacity,
            settled,
        }
    }
}

pub struct Outcome {
    /// When each request reached the server, in seconds, and whether it was accepted.
    pub arrivals: Vec<(f64, bool)>,
    /// Over the whole run.
    pub failed_calls: usize,
    capacity: f64,
    settled: Range<f64>,
}

impl Outcome {
    /// The share of the capacity that was used within `span`, and the share of the requests that was refused.
    pub fn shares_within(&self, span: Range<f64>) -> (f64, f64) {
        let within =
            Vec::from_iter(self.arrivals.iter().filter(|arrival| span.contains(&arrival.0)));
        let accepted = within.iter().filter(|arrival| arrival.1).count() as f64;
        (accepted / self.capacity / (span.end - span.start), 1.0 - accepted / within.len() as f64)
    }

    /// The same, once it has settled.
    pub fn shares(&self) -> (f64, f64) {
        self.shares_within(self.settled.clone())
    }

    pub fn meets(&self, (least_used, most_refused): (f64, f64)) -> bool {
        let (used, refused) = self.shares();
        used >= least_used && refused <= most_refused && self.failed_calls == 0
    }
}

/// The least share of the capacity, and the most refused, that a client should get.
pub const TOLD: (f64, f64) = (0.88, 0.005);
pub const UNTOLD: (f64, f64) = (0.80, 0.03);
