//! What else a client meets, beyond many callers of a server that tells the truth. No call may fail in any of these.

use std::sync::Arc;
use std::time::Duration;

use super::Counting::{self, AtOnce};
use super::Telling::{self, Bare429, RetryAfter};
use super::{Case, Queueing, Scenario, told, untold};

pub struct Situation {
    pub name: &'static str,
    pub scenarios: Vec<Scenario>,
    /// The least share of the capacity, and the most refused.
    pub target: (f64, f64),
}

const NO_FAILURE: (f64, f64) = (0.0, 1.0);
const PER_MINUTE: (u64, u64) = (100, 60);

pub fn situations() -> Vec<Situation> {
    let situation = |name, scenarios, target| Situation { name, scenarios, target };
    vec![
        situation("a queue, with timeouts", queues(false), (0.8, 0.05)),
        situation("a queue, with 504s", queues(true), (0.8, 0.05)),
        situation("one caller", few_callers(&[1], &[Bare429, RetryAfter]), NO_FAILURE),
        situation("two to six callers", few_callers(&[2, 3, 6], &[Bare429]), NO_FAILURE),
        situation(
            "hints that are too short",
            few_callers(&[1, 64], &Telling::TOO_SHORT),
            NO_FAILURE,
        ),
        situation("short jobs", short_jobs(), NO_FAILURE),
        situation("answers that vary a hundredfold", uneven_answers(), (0.6, 0.05)),
        situation("up to 1% refused at random", random_refusals(), (0.6, 0.03)),
    ]
}

fn case(counting: Counting, telling: Telling, (limit, period): (u64, u64), answer_ms: u64) -> Case {
    let (period, answer) = (Duration::from_secs(period), Duration::from_millis(answer_ms));
    Case { counting, telling, limit, period, answer, seed: limit + answer_ms }
}

fn rate_countings() -> impl Iterator<Item = Counting> {
    Counting::ALL.into_iter().filter(|&counting| counting != AtOnce)
}

/// The timeout is 10 or 50 times the work. A thousand calls are measured from the first, and a long load once it has settled.
fn queues(is_behind_gateway: bool) -> Vec<Scenario> {
    let mut all = Vec::new();
    for (workers, answer_ms) in [(2, 500), (8, 200), (8, 2_000), (50, 200), (200, 5_000)] {
        for (slowdown, patience) in [(0.0, 10), (0.0, 50), (0.1, 10), (0.1, 50)] {
            let case = case(AtOnce, Bare429, (workers, 1), answer_ms);
            let timeout = case.answer * patience;
            let queueing = Some(Queueing { slowdown, timeout, is_behind_gateway });
            let load =
                |limits| Scenario { queueing, callers: 1_000, ..Scenario::new(case, limits) };
            all.extend([load(untold(&case)), load(untold(&case).max_concurrent(200))]);
            all.extend(
                (workers <= 8).then(|| Scenario { calls: Some(1_000), ..load(untold(&case)) }),
            );
        }
    }
    all
}

/// 300 calls at 100 a minute: adaptive, with no limit at all, and told the limit when half of it is spent.
fn few_callers(callers: &[usize], tellings: &[Telling]) -> Vec<Scenario> {
    let mut all = Vec::new();
    for counting in rate_countings() {
        for (&telling, answer_ms) in tellings.iter().flat_map(|it| [(it, 50), (it, 300)]) {
            let case = case(counting, telling, PER_MINUTE, answer_ms);
            let clients =
                [(untold(&case), 0), (Default::default(), 0), (told(&case), case.limit / 2)];
            for (limits, spent) in clients {
                let job = Scenario { calls: Some(300), spent, ..Scenario::new(case, limits) };
                all.extend(callers.iter().map(|&callers| Scenario { callers, ..job.clone() }));
            }
        }
    }
    all
}

/// 400 calls at once.
fn short_jobs() -> Vec<Scenario> {
    let job =
        |case| Scenario { calls: Some(400), callers: 400, ..Scenario::new(case, untold(&case)) };
    super::cases().into_iter().map(job).collect()
}

/// As a model's do, from a twentieth of the mean to five times it.
fn uneven_answers() -> Vec<Scenario> {
    let timeout = Duration::from_secs(120);
    let queue = Some(Queueing { slowdown: 0.0, timeout, is_behind_gateway: false });
    let by_rate = rate_countings().flat_map(|it| [(it, (200, 10), None), (it, (120, 60), None)]);
    let by_slots =
        [8, 64].into_iter().flat_map(|n| [(AtOnce, (n, 1), None), (AtOnce, (n, 1), queue)]);
    let scenario = |(counting, limit, queueing)| {
        let case = case(counting, Bare429, limit, 5_000);
        let load = Scenario::new(case, untold(&case));
        Scenario { is_uneven: true, queueing, callers: 1_000, length: 1_800.0, ..load }
    };
    by_rate.chain(by_slots).map(scenario).collect()
}

/// The ceiling is what the server takes, so a fixed limit gets about all of it.
fn random_refusals() -> Vec<Scenario> {
    let mut all = Vec::new();
    for (slots, answer_ms) in [(4, 50), (32, 200), (32, 2_000), (200, 200)] {
        for share in [0.001, 0.002, 0.005, 0.01] {
            let case = case(AtOnce, Bare429, (slots, 1), answer_ms);
            let fault = Arc::new(move |_, luck| (luck < share).then_some(429));
            all.push(Scenario { fault, ..Scenario::new(case, told(&case).adaptive()) });
        }
    }
    all
}
