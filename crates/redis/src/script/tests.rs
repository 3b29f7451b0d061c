//! The script's arithmetic against the local meters', on the same seeded operations and the same time.

use std::time::Duration;

use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle, ThrottleError, ThrottlePermit};
use baton_sync_testbed::Redis;

use super::{Call, Memory, Receipt, Refund, Reply, SOURCE};
use crate::settings::{Amounts, COST, Settings};
use crate::{FleetThrottle, FleetThrottleBuilder};

/// The real script in a real Redis, but for its clock, which is the last argument, and its record, which does not expire.
struct Script {
    connection: redis::Connection,
    script: redis::Script,
    settings: Settings,
    key: u64,
    serial: u64,
    now: u64,
}

impl Script {
    fn call(&mut self, call: Call) -> Reply {
        self.serial += 1;
        self.script.load(&mut self.connection).unwrap();
        let mut command = redis::cmd("EVALSHA");
        command.arg(self.script.get_hash()).arg(1).arg(self.key);
        Call { serial: self.serial, ..call }.write_arguments(&mut command, &self.settings, true);
        Reply::read(&command.arg(self.now).query::<Vec<i64>>(&mut self.connection).unwrap())
            .unwrap()
    }
}

fn replace_once(text: &str, from: &str, to: &str) -> String {
    assert_eq!(text.matches(from).count(), 1, "{from}");
    text.replace(from, to)
}

fn amounts(requests: u64, cost: u64) -> Amounts {
    let mut amounts = Amounts::default();
    (*amounts.of_mut(0), *amounts.of_mut(COST)) = (requests, cost);
    amounts
}

fn any_rate(random: &mut fastrand::Rng, most: u64) -> Rate {
    let rate = Rate::new(random.u64(1..most), Duration::from_micros(random.u64(1..40_000)));
    if random.bool() { rate } else { rate.burst(random.u64(1..most)) }
}

fn source_with_a_handed_clock() -> String {
    let source = replace_once(SOURCE, "redis.call('TIME')", "{ 0, ARGV[#ARGV] }");
    replace_once(&source, ", 'PX', math.ceil(math.min(needed, LONGEST) / 1000)", "")
}

impl Script {
    fn new(redis: &Redis, key: u64, limits: FleetThrottleBuilder) -> Self {
        Self {
            connection: redis::Client::open(redis.url()).unwrap().get_connection().unwrap(),
            script: redis::Script::new(&source_with_a_handed_clock()),
            settings: limits.settings().unwrap(),
            key,
            serial: 0,
            now: 1_800_000_000_000_000,
        }
    }
}

#[test]
fn a_lost_window_is_restored_as_of_the_latest_memory_whichever_comes_first() {
    let redis = Redis::start(&[]);
    for ages in [[50, 1], [1, 50]] {
        let limits = FleetThrottle::builder("").rate(Rate::per_minute(100));
        let mut script = Script::new(&redis, ages[0], limits);
        let [_, reply] = ages.map(Duration::from_secs).map(|age| {
            let memory = Memory { born: 1, age, used: vec![100], ..Memory::default() };
            script.call(Call { memory, ..Call::default() })
        });
        assert_eq!((reply.usage[0].used, reply.usage[0].recovery.as_secs()), (100, 59));
    }
}

#[test]
fn the_script_admits_waits_and_refunds_as_the_local_meters_do() {
    let redis = Redis::start(&[]);
    let (mut admitted, mut refused) = (0, 0);
    for seed in 0..80 {
        let mut random = fastrand::Rng::with_seed(seed);
        // Some budgets are large enough that a bucket's debt nears what a double holds.
        let dearest = if seed % 4 == 0 { 1_000_000_000 } else { 20 };
        let (rate, budget, clock) =
            (any_rate(&mut random, 12), any_rate(&mut random, 5 * dearest), ManualClock::new());
        let local =
            Throttle::builder().rate(rate).budget(budget).clock(clock.clone()).build().unwrap();
        let mut script =
            Script::new(&redis, seed, FleetThrottle::builder("").rate(rate).budget(budget));
        let mut permits = Vec::<(ThrottlePermit, Receipt)>::new();
        for _ in 0..100 {
            match random.u8(..8) {
                0..2 => {
                    let span = random.u64(..10_000);
                    script.now += span;
                    clock.advance(Duration::from_micros(span));
                }
                2 | 3 if !permits.is_empty() => {
                    let (permit, receipt) = permits.swap_remove(random.usize(..permits.len()));
                    let (estimate, actual) = (permit.cost(), random.u64(..=permit.cost() * 5 / 4));
                    permit.settle(actual);
                    let refunds = vec![Refund {
                        measure: COST,
                        receipt,
                        amount: estimate.saturating_sub(actual),
                    }];
                    script.call(Call {
                        dated: amounts(0, actual.saturating_sub(estimate)),
                        refunds,
                        ..Call::default()
                    });
                }
                _ => {
                    let cost = random.u64(1..=dearest.min(budget.capacity()));
                    let reply = script
                        .call(Call { wishes: vec![(1, amounts(1, cost))], ..Call::default() });
                    match local.try_acquire_with_cost(cost) {
                        Ok(permit) => {
                            assert_eq!(reply.granted, 1, "seed {seed}");
                            permits.push((
                                permit,
                                script
                                    .call(Call { dated: amounts(1, cost), ..Call::default() })
                                    .receipt,
                            ));
                            admitted += 1;
                        }
                        Err(ThrottleError::NotReady { retry_after }) => {
                            let in_micros = retry_after
                                .map(|wait| Duration::from_micros(super::call::micros(wait)));
                            assert_eq!(
                                (reply.granted, reply.come_back),
                                (0, in_micros),
                                "seed {seed}"
                            );
                            refused += 1;
                        }
                        Err(error) => panic!("{error}"),
                    }
                }
            }
        }
    }
    assert!(admitted > 1_000 && refused > 1_000, "{admitted} admitted, {refused} refused");
}
