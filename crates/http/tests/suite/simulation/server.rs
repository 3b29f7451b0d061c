//! A simulated server behind a link with jitter, as a tower service on tokio's paused clock.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use http::{Response, response};
use tokio::time::{Instant, sleep};

use super::counting::{Counter, Counting, Decision};
use super::queue::{Queueing, Workers};

/// Each way takes this many milliseconds.
const LINK: std::ops::RangeInclusive<u64> = 5..=25;
const ROUND_TRIP: f64 = 0.030;

/// Seconds since 1970 at which the server's clock starts, give or take its phase.
const EPOCH: f64 = 1_800_000_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Telling {
    Bare429,
    Bare503,
    RetryAfter,
    /// `X-RateLimit-*` on every response, with the reset as a delay in whole seconds.
    CountsWithDelay,
    /// The same, with the reset in whole seconds since 1970.
    CountsWithEpoch,
    /// `Retry-After` with this many seconds, however long the wait really is.
    RetryAfterAlways(u64),
    /// As `CountsWithDelay`, but the quota comes back four seconds after the reset that it states.
    CountsWithEarlyReset,
    /// The IETF draft's fields. A bucket's `t` is when it has one more, and not when it is full.
    Draft,
}

impl Telling {
    pub const ALL: [Self; 5] = [
        Self::Bare429,
        Self::Bare503,
        Self::RetryAfter,
        Self::CountsWithDelay,
        Self::CountsWithEpoch,
    ];

    pub const TOO_SHORT: [Self; 3] =
        [Self::RetryAfterAlways(0), Self::RetryAfterAlways(1), Self::CountsWithEarlyReset];

    pub fn has_counts(self) -> bool {
        matches!(self, Self::CountsWithDelay | Self::CountsWithEpoch)
    }
}

/// How a server counts, tells and answers.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub counting: Counting,
    pub telling: Telling,
    /// So many in each period, or so many at once.
    pub limit: u64,
    pub period: Duration,
    /// The mean time from a request's leaving to its answer. The server's part of that varies by half either way.
    pub answer: Duration,
    pub seed: u64,
}

impl Case {
    /// Requests a second. For a limit on the number at once, it is what that many slots carry over the link.
    pub fn capacity(&self) -> f64 {
        let span = if self.counting == Counting::AtOnce { self.answer } else { self.period };
        self.limit as f64 / span.as_secs_f64()
    }
}

/// Overrides the server's decision on a request, given the seconds since the start and a random number below 1.
pub type Fault = Arc<dyn Fn(f64, f64) -> Option<u16> + Send + Sync>;

#[derive(Clone)]
pub struct Server {
    case: Case,
    start: Instant,
    /// How far into a period its clock is at the start.
    phase: f64,
    fault: Fault,
    queue: Option<(Workers, Queueing)>,
    is_uneven: bool,
    state: Arc<Mutex<State>>,
}

struct State {
    counter: Counter,
    random: fastrand::Rng,
    /// When each of the client's requests arrived, and whether it was accepted. At a queue, it is when the request
    /// ended, and whether that was in time.
    arrivals: Vec<(f64, bool)>,
}

impl Server {
    pub fn new(case: Case, fault: Fault, queueing: Option<Queueing>, is_uneven: bool) -> Self {
        let (mut random, period) = (fastrand::Rng::with_seed(case.seed), case.period.as_secs_f64());
        let (phase, counter) =
            (random.f64() * period, Counter::new(case.counting, case.limit, period));
        let state = Arc::new(Mutex::new(State { counter, random, arrivals: Vec::new() }));
        let queue = queueing.map(|queueing| (Workers::new(case.limit), queueing));
        Self { case, start: Instant::now(), phase, fault, queue, is_uneven, state }
    }

    pub fn arrivals(&self) -> Vec<(f64, bool)> {
        self.state.lock().unwrap().arrivals.clone()
    }

    /// Another client spends one request of the quota.
    pub fn spend(&self) {
        self.state.lock().unwrap().counter.arrive(self.clock());
    }

    fn clock(&self) -> f64 {
        self.phase + self.start.elapsed().as_secs_f64()
    }

    pub async fn respond(self) -> io::Result<Response<String>> {
        let (there, back, luck, work) = {
            let random = &mut self.state.lock().unwrap().random;
            (random.u64(LINK), random.u64(LINK), random.f64(), random.f64())
        };
        // Either way the mean is 1.
        let work = if self.is_uneven { 100f64.powf(work) * 100f64.ln() / 99.0 } else { 0.5 + work };
        let work = work * (self.case.answer.as_secs_f64() - ROUND_TRIP);
        let work = Duration::from_millis((work * 1_000.0).round() as u64);
        sleep(Duration::from_millis(there)).await;
        if let Some((workers, queueing)) = self.queue {
            let is_served = workers.serve(work, queueing).await;
            self.state
                .lock()
                .unwrap()
                .arrivals
                .push((self.start.elapsed().as_secs_f64(), is_served));
            if !is_served && !queueing.is_behind_gateway {
                return Err(io::ErrorKind::TimedOut.into());
            }
            sleep(Duration::from_millis(back)).await;
            let head = Response::builder().status(if is_served { 200 } else { 504 });
            return Ok(head.body(String::new()).unwrap());
        }
        let (arrived, elapsed) = (self.clock(), self.start.elapsed().as_secs_f64());
        let fault = (self.fault)(elapsed, luck);
        let decision = fault.is_none().then(|| self.state.lock().unwrap().counter.arrive(arrived));
        let is_accepted = decision.as_ref().is_some_and(|decision| decision.is_accepted);
        self.state.lock().unwrap().arrivals.push((elapsed, is_accepted));
        if is_accepted {
            sleep(work).await;
            self.state.lock().unwrap().counter.finish();
        }
        let date = UNIX_EPOCH + Duration::from_secs_f64(EPOCH + self.clock());
        let head = match (decision, self.case.telling) {
            (Some(decision), _) => self.head(&decision, arrived),
            (None, Telling::RetryAfterAlways(seconds)) => {
                Response::builder().status(fault.unwrap_or_default()).header("retry-after", seconds)
            }
            (None, _) => Response::builder().status(fault.unwrap_or_default()),
        };
        sleep(Duration::from_millis(back)).await;
        Ok(head.header("date", httpdate::fmt_http_date(date)).body(String::new()).unwrap())
    }

    /// The figures are those of the request's arrival.
    fn head(&self, decision: &Decision, arrived: f64) -> response::Builder {
        let refusal = if self.case.telling == Telling::Bare503 { 503 } else { 429 };
        let head = Response::builder().status(if decision.is_accepted { 200 } else { refusal });
        let reset = match self.case.telling {
            Telling::RetryAfter if !decision.is_accepted => {
                return head.header("retry-after", decision.retry_after.ceil().max(1.0) as u64);
            }
            Telling::RetryAfterAlways(seconds) if !decision.is_accepted => {
                return head.header("retry-after", seconds);
            }
            Telling::Draft => {
                let Case { counting, limit, period, .. } = self.case;
                let reset = match counting {
                    Counting::Bucket | Counting::SmallBucket => 1.0 / self.case.capacity(),
                    _ => decision.reset,
                };
                return head
                    .header("ratelimit-policy", format!("p;q={limit};w={}", period.as_secs()))
                    .header("ratelimit", format!("p;r={};t={}", decision.remaining, reset.ceil()));
            }
            Telling::CountsWithDelay => decision.reset,
            Telling::CountsWithEarlyReset => decision.reset - 4.0,
            Telling::CountsWithEpoch => EPOCH + arrived + decision.reset,
            _ => return head,
        };
        head.header("x-ratelimit-limit", self.case.limit)
            .header("x-ratelimit-remaining", decision.remaining)
            .header("x-ratelimit-reset", reset.ceil() as u64)
    }
}
