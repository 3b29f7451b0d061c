//! The real client layer, with its default settings, against simulated servers. It is seeded, and its time is tokio's
//! paused clock. The tests run a sample of the cases, and the benchmark runs them all.

mod counting;
mod queue;
mod server;
mod situations;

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
pub use queue::Queueing;
use server::Server;
pub use server::{Case, Fault, Telling};
pub use situations::situations;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tower::{Layer, ServiceExt};

/// Each period in seconds, with its limit, and the limit on the number at once that stands in for it.
const LIMITS: [(u64, u64, u64); 4] = [(1, 50, 2), (2, 40, 8), (10, 200, 24), (60, 120, 64)];
const ANSWERS: [Duration; 3] =
    [Duration::from_millis(50), Duration::from_millis(1_500), Duration::from_secs(20)];

/// In simulated time.
const WATCHDOG: Duration = Duration::from_secs(86_400);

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
#[derive(Clone)]
pub struct Scenario {
    pub case: Case,
    pub limits: ThrottleBuilder,
    pub callers: usize,
    /// In seconds. The figures are of the last two thirds.
    pub length: f64,
    pub fault: Fault,
    /// The share of the quota that another client spends, evenly.
    pub rival: f64,
    /// How many requests it has spent at the start.
    pub spent: u64,
    /// With this, the run is a job of so many calls, whatever its `length`, and the figures are of all of it.
    pub calls: Option<usize>,
    /// With this, the server has a worker for each of its limit, and refuses nothing.
    pub queueing: Option<Queueing>,
    /// Whether the time to an answer varies a hundredfold.
    pub is_uneven: bool,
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
            spent: 0,
            calls: None,
            queueing: None,
            is_uneven: false,
        }
    }

    pub fn run(self) -> Outcome {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(self.simulate())
    }

    async fn simulate(self) -> Outcome {
        let server = Server::new(self.case, self.fault, self.queueing, self.is_uneven);
        (0..self.spent).for_each(|_| server.spend());
        let (throttle, responder) =
            (self.limits.clock(TokioClock).build().unwrap(), server.clone());
        let client = ThrottleClientLayer::new(throttle)
            .layer(tower::service_fn(move |_| responder.clone().respond()));
        let [made, failed] = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
        let (start, mut callers) = (Instant::now(), JoinSet::new());
        for _ in 0..self.callers {
            let (client, made, failed) = (client.clone(), Arc::clone(&made), Arc::clone(&failed));
            callers.spawn(async move {
                while made.fetch_add(1, Relaxed) < self.calls.unwrap_or(usize::MAX) {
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
        let settled = if self.calls.is_some() {
            tokio::time::timeout(WATCHDOG, callers.join_all()).await.expect("the job hung");
            0.0..start.elapsed().as_secs_f64()
        } else {
            tokio::time::sleep(Duration::from_secs_f64(self.length)).await;
            self.length / 3.0..self.length
        };
        let (arrivals, capacity) = (server.arrivals(), self.case.capacity());
        Outcome { arrivals, failed_calls: failed.load(Relaxed), capacity, settled }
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
