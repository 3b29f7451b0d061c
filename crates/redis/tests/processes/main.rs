//! Replicas in processes of their own, through every failure, judged by nginx's log.

#[path = "../../examples/fleet/replica.rs"]
mod replica;

use std::thread::sleep;
use std::time::{Duration, Instant};

use baton_sync_testbed::{Link, Nginx, Process, Redis};
use replica::{AT_ONCE, LEASE, LIMITS, REPLICAS};

struct Fleet {
    replicas: Vec<Process>,
    link: Link,
    nginx: Nginx,
}

impl Fleet {
    fn start(role: &str, redis: &str) -> Self {
        let nginx = Nginx::start(LIMITS);
        let link = Link::with_jitter(nginx.address);
        let replicas =
            (0..REPLICAS).map(|index| replica::start(index, role, redis, link.address)).collect();
        let fleet = Self { replicas, link, nginx };
        fleet.expect_progress(0..REPLICAS);
        fleet
    }

    fn served(&self, index: usize) -> usize {
        let path = replica::path(index);
        self.nginx.log(0).0.iter().filter(|hit| hit.status == 200 && hit.path == path).count()
    }

    fn total(&self) -> usize {
        self.nginx.log(0).0.len()
    }

    /// Waits until each of these has been served 40 more times, which is far more than it can have had in hand.
    fn expect_progress(&self, replicas: std::ops::Range<usize>) {
        let goals: Vec<_> = replicas.map(|index| (index, self.served(index) + 40)).collect();
        wait_until(|| goals.iter().all(|&(index, goal)| self.served(index) >= goal));
    }

    fn expect_no_429(self) {
        self.expect_progress(0..REPLICAS);
        assert_eq!(self.nginx.log(1).count(429), 0);
    }
}

fn wait_until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(30), "the fleet hung");
        sleep(Duration::from_millis(20));
    }
}

fn the_slots_of_a_killed_replica_are_back_within_the_lease() {
    let redis = Redis::start(&[]);
    let fleet = Fleet::start("plain", &redis.url());
    let hoarder = replica::start(REPLICAS, "hoarder", &redis.url(), fleet.link.address);
    // While it lives it keeps every slot, for longer than a lease.
    sleep(Duration::from_millis(200));
    let before = fleet.total();
    sleep(LEASE * 5 / 4);
    assert_eq!(fleet.total(), before);

    drop(hoarder);
    let killed = Instant::now();
    wait_until(|| fleet.total() > before);
    // The rest is for the request itself, and a loaded machine.
    assert!(killed.elapsed() < LEASE + Duration::from_secs(1), "it took {:?}", killed.elapsed());
    fleet.expect_no_429();
}

fn a_busy_replica_is_killed() {
    let redis = Redis::start(&[]);
    let mut fleet = Fleet::start("plain", &redis.url());
    fleet.replicas[0] = replica::start(0, "plain", &redis.url(), fleet.link.address);
    fleet.expect_no_429();
}

fn the_scripts_are_flushed() {
    let redis = Redis::start(&[]);
    let fleet = Fleet::start("plain", &redis.url());
    redis.run("SCRIPT FLUSH");
    fleet.expect_no_429();
}

fn redis_is_killed_and_comes_back_empty() {
    let mut redis = Redis::start(&[]);
    let fleet = Fleet::start("plain", &redis.url());
    redis.restart();
    fleet.expect_progress(0..REPLICAS);
    redis.run("FLUSHALL");
    fleet.expect_no_429();
}

fn the_link_is_cut_and_everyone_waits() {
    let redis = Redis::start(&[]);
    let link = Link::with_delay(redis.address, Duration::ZERO);
    let fleet = Fleet::start("plain", &format!("redis://{}/", link.address));
    link.set_cut(true);
    sleep(Duration::from_millis(500));
    let before = fleet.total();
    sleep(LEASE * 5 / 4);
    assert_eq!(fleet.total(), before);
    link.set_cut(false);
    fleet.expect_no_429();
}

fn the_link_is_cut_and_everyone_falls_back() {
    let redis = Redis::start(&[]);
    let link = Link::with_delay(redis.address, Duration::ZERO);
    let fleet = Fleet::start("fallback", &format!("redis://{}/", link.address));
    link.set_cut(true);
    fleet.expect_progress(0..REPLICAS);
    let scripts = redis.scripts().0;
    link.set_cut(false);
    wait_until(|| redis.scripts().0 > scripts + 100);
    fleet.expect_no_429();
}

fn a_cluster_of_three() {
    let nodes = Redis::cluster();
    // The replicas hear their notices from a node that does not have the record.
    let slot: u32 = nodes[0].run("CLUSTER KEYSLOT baton-sync:3:api").parse().unwrap();
    let fleet = Fleet::start("cluster", &nodes[if slot <= 5_460 { 1 } else { 0 }].url());
    nodes.iter().for_each(|node| drop(node.run("SCRIPT FLUSH")));
    fleet.expect_no_429();
}

/// A request that had its permit but had not left when its process froze leaves late, uncounted. Nothing else does.
fn a_replica_is_frozen_for_longer_than_its_lease() {
    let redis = Redis::start(&[]);
    let fleet = Fleet::start("plain", &redis.url());
    fleet.replicas[0].signal("STOP");
    sleep(LEASE * 5 / 4);
    fleet.expect_progress(1..REPLICAS);
    assert_eq!(fleet.nginx.log(1).count(429), 0);
    fleet.replicas[0].signal("CONT");
    fleet.expect_progress(0..REPLICAS);
    assert!(fleet.nginx.log(1).count(429) <= AT_ONCE);
}

macro_rules! by_name {
    ($($test:ident),* $(,)?) => { [$((stringify!($test), $test as fn())),*] };
}

fn main() {
    replica::run_if_ordered();
    let tests = by_name![
        the_slots_of_a_killed_replica_are_back_within_the_lease,
        a_busy_replica_is_killed,
        the_scripts_are_flushed,
        redis_is_killed_and_comes_back_empty,
        the_link_is_cut_and_everyone_waits,
        the_link_is_cut_and_everyone_falls_back,
        a_cluster_of_three,
        a_replica_is_frozen_for_longer_than_its_lease,
    ];
    let (flags, filters): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument.starts_with('-'));
    let has = |flag| flags.iter().any(|given| given == flag);
    let chosen = tests.into_iter().filter(|(name, _)| {
        filters.is_empty() || filters.iter().any(|filter| name.contains(filter))
    });
    for (name, test) in chosen.filter(|_| !has("--ignored")) {
        if has("--list") {
            println!("{name}: test");
        } else {
            test();
            println!("test {name} ... ok");
        }
    }
}
