//! Adaptive clients with endless work and one server, on a manual clock. The benchmark plots it too.

use std::collections::BTreeMap;
use std::time::Duration;

use baton_sync::time::ManualClock;
use baton_sync::{Throttle, ThrottleError, ThrottlePermit};

/// What the server takes. It refuses the rest.
#[derive(Clone, Copy, Debug)]
pub enum Capacity {
    AtOnce(u64),
    /// A bucket that holds a tenth of a second's worth, and at least two.
    PerSecond(u64),
}

/// A request takes up to this many milliseconds to arrive, and then this many to be served.
const JITTER: u64 = 10;
const SERVICE: std::ops::RangeInclusive<u64> = 30..=50;

impl Capacity {
    /// The requests a second that a client gets if it is told the limit.
    pub fn pace(self) -> f64 {
        match self {
            Self::AtOnce(limit) => {
                limit as f64 * 2_000.0 / (1 + JITTER + SERVICE.start() + SERVICE.end()) as f64
            }
            Self::PerSecond(limit) => limit as f64,
        }
    }
}

/// What happened in one second.
#[derive(Clone, Debug)]
pub struct Second {
    pub capacity: Capacity,
    /// For each client.
    pub served: Vec<u64>,
    pub refused: u64,
    /// The clients' learned rates together, at its end.
    pub learned_rate: f64,
}

enum Event {
    Arrives,
    Served,
}

/// Runs for `seconds`, with the server's `capacity` given for each. Client `n` joins after `n` times `stagger` seconds.
pub fn simulate(
    clients: usize,
    stagger: u64,
    seconds: u64,
    capacity: impl Fn(u64) -> Capacity,
) -> Vec<Second> {
    let (clock, mut random) = (ManualClock::new(), fastrand::Rng::with_seed(1));
    let throttle = |_| Throttle::builder().adaptive().clock(clock.clone()).build().unwrap();
    let throttles: Vec<_> = (0..clients).map(throttle).collect();
    // By the millisecond, and then at random.
    let mut events = BTreeMap::<(u64, u64), (Event, usize, ThrottlePermit)>::new();
    let (mut in_service, mut tokens) = (0, f64::MAX);
    let mut run_second = |second: u64| {
        let mut record = Second {
            capacity: capacity(second),
            served: vec![0; clients],
            refused: 0,
            learned_rate: 0.0,
        };
        for now in second * 1_000..(second + 1) * 1_000 {
            if let Capacity::PerSecond(rate) = record.capacity {
                tokens = f64::min(tokens + rate as f64 / 1_000.0, (rate as f64 / 10.0).max(2.0));
            }
            while let Some(due) = events.first_entry().filter(|event| event.key().0 <= now) {
                match (due.remove(), record.capacity) {
                    ((Event::Served, client, mut permit), _) => {
                        permit.answered();
                        (in_service, record.served[client]) =
                            (in_service - 1, record.served[client] + 1);
                    }
                    ((Event::Arrives, client, mut permit), capacity) => {
                        if matches!(capacity, Capacity::AtOnce(limit) if in_service < limit)
                            || (matches!(capacity, Capacity::PerSecond(_)) && tokens >= 1.0)
                        {
                            (in_service, tokens) = (in_service + 1, (tokens - 1.0).max(0.0));
                            events.insert(
                                (now + random.u64(SERVICE), random.u64(..)),
                                (Event::Served, client, permit),
                            );
                        } else {
                            permit.overloaded();
                            record.refused += 1;
                        }
                    }
                }
            }
            for (client, throttle) in throttles
                .iter()
                .enumerate()
                .filter(|&(client, _)| client as u64 * stagger <= second)
            {
                loop {
                    match throttle.try_acquire() {
                        Ok(permit) => events.insert(
                            (now + random.u64(1..=JITTER), random.u64(..)),
                            (Event::Arrives, client, permit),
                        ),
                        Err(ThrottleError::NotReady { .. }) => break,
                        Err(error) => panic!("{error}"),
                    };
                }
            }
            clock.advance(Duration::from_millis(1));
        }
        let rates = throttles.iter().filter_map(|throttle| throttle.stats().learned_rate);
        record.learned_rate =
            rates.map(|rate| rate.count() as f64 / rate.period().as_secs_f64()).sum();
        record
    };
    (0..seconds).map(&mut run_second).collect()
}

/// The capacity that falls to a quarter after 30 seconds, and triples after 60.
pub fn falls_and_rises(kind: fn(u64) -> Capacity, first: u64) -> Vec<Second> {
    simulate(1, 0, 100, |second| kind(first / 4 * [4, 1, 3, 3][second as usize / 30]))
}

/// The share of the capacity that was used, and the share of the requests that was refused.
pub fn shares(seconds: &[Second]) -> (f64, f64) {
    let served = seconds.iter().flat_map(|second| &second.served).sum::<u64>() as f64;
    let refused = seconds.iter().map(|second| second.refused).sum::<u64>() as f64;
    (
        served / seconds.iter().map(|second| second.capacity.pace()).sum::<f64>(),
        refused / (served + refused),
    )
}
