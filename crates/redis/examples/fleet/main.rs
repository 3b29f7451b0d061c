//! Several processes share one server's limits through Redis. It starts Redis, nginx and the replicas itself.
//!
//! ```sh
//! scripts/fleet-example
//! ```

mod replica;

use std::process::ExitCode;
use std::time::Duration;

use baton_sync_testbed::{Link, Nginx, Redis};
use replica::{AT_ONCE, LIMITS, PER_SECOND, REPLICAS};

const WARM_UP: Duration = Duration::from_secs(1);
const MEASURED: Duration = Duration::from_secs(4);

fn main() -> ExitCode {
    replica::run_if_ordered();
    let (redis, nginx) = (Redis::start(&[]), Nginx::start(LIMITS));
    let link = Link::with_jitter(nginx.address);
    let replicas: Vec<_> = (0..REPLICAS)
        .map(|index| replica::start(index, "plain", &redis.url(), link.address))
        .collect();
    std::thread::sleep(WARM_UP + MEASURED + Duration::from_millis(200));
    drop(replicas);

    let log = nginx.log(1);
    let (measured, allowed) =
        (log.between(WARM_UP, WARM_UP + MEASURED), PER_SECOND as f64 * MEASURED.as_secs_f64());
    println!(
        "nginx allows {AT_ONCE} at once and {PER_SECOND} a second, over a link with 30 ms of jitter"
    );
    let mut least = usize::MAX;
    for path in (0..REPLICAS).map(replica::path) {
        let served = measured.0.iter().filter(|hit| hit.path == path).count();
        println!("{path}: {served} requests, {:.0}% of the rate", 100.0 * served as f64 / allowed);
        least = least.min(served);
    }
    println!("429s: {} of {}", log.count(429), log.0.len());
    if log.count(429) == 0 && least as f64 > 0.75 * allowed / REPLICAS as f64 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
