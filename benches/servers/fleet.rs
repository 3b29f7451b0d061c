//! What a fleet gets out of one quota, and what that costs Redis. Each replica has connections of its own.
//!
//! The replicas are in one process, and share a rate and a limit on concurrency through Redis 7.0 on loopback. Each request is answered
//! after 10 ms and ends 10 ms later. A backlog's figures are of five seconds, after the first 1.7, and its last column counts the second
//! after the load stops. Where there are 20 ms to Redis, a proxy adds them.
//!
//! With many keys, the time runs until Redis has heard of the last release. The subscription is then dropped, and the last column counts the
//! next two seconds. In the round trip neither limit is reached, and each release goes with the next call.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use baton_sync::Rate;
use baton_sync_redis::{FleetThrottle, FleetThrottleBuilder};
use baton_sync_testbed::{Link, Redis};
use tokio::time::sleep;
use trypema::redis::{RedisKey, RedisRateLimiterProvider};
use trypema::{RateLimit, RateLimitDecision, RateLimiterBuilder, WindowSize};

use crate::table::Table;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// How long a request takes to be answered, and then to finish.
const TRIP: Duration = Duration::from_millis(10);

fn bucket(per_second: u64) -> Rate {
    Rate::per_second(per_second).burst(per_second * 3 / 20)
}

fn limits(rate: Rate) -> FleetThrottleBuilder {
    FleetThrottle::builder("api")
        .max_concurrent(callers(rate))
        .rate(rate)
        .max_transit(Duration::from_secs(2))
}

/// Each busy replica has this many, and the fleet as many slots.
fn callers(rate: Rate) -> usize {
    (rate.count() / 10).max(8) as usize
}

async fn keep_busy(replica: FleetThrottle, served: Arc<AtomicU64>) {
    while let Ok(mut permit) = replica.acquire().await {
        served.fetch_add(1, Relaxed);
        sleep(TRIP).await;
        permit.answered();
        sleep(TRIP).await;
    }
}

pub async fn backlogs(scale: f64) -> Result<Table> {
    let mut table = Table::new([
        "rate",
        "busy replicas",
        "idle",
        "ms to Redis",
        "share of the rate",
        "spread",
        "scripts a request",
        "µs a script",
        "scripts a second, all idle",
    ]);
    let (window, even) = (Rate::per_second, |count| Rate::per_second(count).evenly());
    for (rate, busy, idle, distance) in [
        (bucket(200), 1, 0, 0),
        (bucket(200), 4, 0, 0),
        (bucket(200), 16, 0, 0),
        (bucket(200), 1, 15, 0),
        (bucket(2_000), 1, 0, 0),
        (bucket(2_000), 4, 0, 0),
        (bucket(2_000), 16, 0, 0),
        (window(200), 1, 0, 0),
        (window(200), 4, 0, 0),
        (window(200), 16, 0, 0),
        (window(2_000), 4, 0, 0),
        (even(200), 1, 0, 0),
        (even(200), 4, 0, 0),
        (even(200), 16, 0, 0),
        (even(50), 1, 0, 20),
        (even(50), 4, 0, 20),
        (even(200), 4, 0, 20),
        (Rate::per_second(50).burst(1), 4, 0, 20),
    ] {
        let (redis, mut replicas, per_second) =
            (Redis::start(&[]), Vec::new(), rate.count() as f64);
        let link = Link::with_delay(redis.address, Duration::from_millis(distance));
        let url = if distance == 0 { redis.url() } else { link.redis_url() };
        for _ in 0..busy + idle {
            replicas.push((limits(rate).connect(&*url).await?, Arc::new(AtomicU64::new(0))));
        }
        let mut callers = tokio::task::JoinSet::new();
        for (replica, served) in &replicas[..busy] {
            (0..self::callers(rate))
                .for_each(|_| drop(callers.spawn(keep_busy(replica.clone(), Arc::clone(served)))));
        }
        let look = || {
            (
                Instant::now(),
                Vec::from_iter(replicas[..busy].iter().map(|replica| replica.1.load(Relaxed))),
                redis.scripts(),
            )
        };
        // A window lets its requests go in a burst each second, and this starts between two of them.
        sleep(Duration::from_millis(1_700).mul_f64(scale)).await;
        let before = look();
        sleep(Duration::from_secs(5).mul_f64(scale)).await;
        let after = look();
        callers.shutdown().await;
        futures::future::join_all(replicas.iter().map(|replica| replica.0.idle())).await;
        let (quiet, at_rest) = (Duration::from_secs(1).mul_f64(scale), redis.scripts().0);
        sleep(quiet).await;

        let each: Vec<_> =
            after.1.iter().zip(&before.1).map(|(after, before)| (after - before) as f64).collect();
        let (served, scripts): (f64, _) = (each.iter().sum(), (after.2.0 - before.2.0) as f64);
        let range =
            each.iter().copied().fold(0.0, f64::max) - each.iter().copied().fold(served, f64::min);
        table.push([
            rate.to_string(),
            busy.to_string(),
            idle.to_string(),
            distance.to_string(),
            format!("{:.1}%", 100.0 * served / per_second / (after.0 - before.0).as_secs_f64()),
            format!("{:.1}%", 100.0 * range / (served / busy as f64)),
            format!("{:.2}", scripts / served),
            format!("{:.0}", (after.2.1 - before.2.1).as_micros() as f64 / scripts),
            format!("{:.0}", (redis.scripts().0 - at_rest) as f64 / quiet.as_secs_f64()),
        ]);
    }
    Ok(table)
}

/// One request for each of many keys, all at once.
pub async fn many_keys(scale: f64) -> Result<Table> {
    let mut table = Table::new([
        "rate of each key",
        "keys",
        "seconds",
        "µs a key",
        "scripts a key",
        "µs a script",
        "scripts after a lost subscription",
    ]);
    let (window, bucket) = (Rate::per_hour(100), Rate::per_hour(100).burst(10));
    for (rate, keys) in
        [(window, 10_000), (window, 30_000), (window, 60_000), (window, 100_000), (bucket, 100_000)]
    {
        let (redis, keys) = (Redis::start(&[]), (f64::from(keys) * scale) as u32);
        let fleet = FleetThrottle::builder("api").rate(rate).connect(redis.url()).await?;
        let (start, mut calls) = (Instant::now(), tokio::task::JoinSet::new());
        for key in 0..keys {
            calls.spawn(fleet.key(key.to_string()).run_with(async || ()));
        }
        calls.join_all().await.into_iter().collect::<std::result::Result<(), _>>()?;
        fleet.idle().await;
        let (took, (scripts, in_redis)) = (start.elapsed(), redis.scripts());
        redis.run("CLIENT KILL TYPE pubsub");
        sleep(Duration::from_secs(2).mul_f64(scale)).await;
        table.push([
            rate.to_string(),
            keys.to_string(),
            format!("{:.1}", took.as_secs_f64()),
            (took / keys).as_micros().to_string(),
            format!("{:.2}", scripts as f64 / f64::from(keys)),
            (in_redis.as_micros() / u128::from(scripts)).to_string(),
            (redis.scripts().0 - scripts).to_string(),
        ]);
    }
    Ok(table)
}

/// The median time of one call after another, with the contenders taking turns.
pub async fn round_trip(scale: f64) -> Result<Table> {
    const UNREACHED: u64 = 1_000_000;

    let redis = Redis::start(&[]);
    let ours = limits(bucket(UNREACHED)).connect(redis.url()).await?;
    let mut connection = redis::Client::open(redis.url())?.get_connection_manager().await?;
    let bare = redis::Script::new("return 1");
    let trypema = RedisRateLimiterProvider::builder(connection.clone())
        .window_size(WindowSize::seconds(1)?)
        .build()?;
    let (key, limit) = (RedisKey::try_from("api")?, RateLimit::per_second(UNREACHED as f64)?);

    let names = [
        "baton-sync-redis, acquire",
        "a script that does nothing",
        "trypema, which has only a rate",
    ];
    let (mut times, mut scripts) = ([const { Vec::new() }; 3], [(0, Duration::ZERO); 3]);
    for _ in 0..10 {
        for contender in 0..names.len() {
            let before = redis.scripts();
            for _ in 0..(500.0 * scale) as usize {
                let start = Instant::now();
                match contender {
                    0 => drop(ours.acquire().await?),
                    1 => assert_eq!(bare.invoke_async::<_, u8>(&mut connection).await?, 1),
                    _ => assert!(matches!(
                        trypema.absolute().inc(&key, &limit, 1).await?,
                        RateLimitDecision::Allowed
                    )),
                }
                times[contender].push(start.elapsed());
            }
            ours.idle().await;
            let (after, (count, time)) = (redis.scripts(), scripts[contender]);
            scripts[contender] = (count + after.0 - before.0, time + after.1 - before.1);
        }
    }
    let mut table = Table::new(["uncontended", "µs", "scripts a call", "µs in Redis"]);
    for ((name, mut times), (count, time)) in names.into_iter().zip(times).zip(scripts) {
        times.sort_unstable();
        let per_call = |total: f64| total / times.len() as f64;
        table.push([
            name.to_owned(),
            times[times.len() / 2].as_micros().to_string(),
            format!("{:.2}", per_call(count as f64)),
            format!("{:.0}", per_call(time.as_micros() as f64)),
        ]);
    }
    Ok(table)
}
