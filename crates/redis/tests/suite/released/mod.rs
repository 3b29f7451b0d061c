//! Sharing a record with a replica of the first release, whose script is `script.lua`, unchanged.

mod second;

use baton_sync::Rate;
use baton_sync_testbed::Redis;

use crate::{HOUR, MILLI, api, drain, replicas, watched};

const AN_HOUR: u64 = 3_600_000_000;

/// It has 2 slots, a window of 10 requests an hour, and a bucket of 100 units that gains one an hour.
struct Released {
    connection: redis::Connection,
    script: redis::Script,
    serial: u64,
    born: u64,
}

impl Released {
    fn new(redis: &Redis) -> Self {
        // Redis 6 does not know the first line, which only sets how later versions treat a refused write.
        let (source, is_redis_6) =
            (include_str!("script.lua"), redis.run("INFO server").contains("redis_version:6."));
        let script = redis::Script::new(if is_redis_6 {
            source.trim_start_matches("#!lua")
        } else {
            source
        });
        Self {
            connection: redis::Client::open(redis.url()).unwrap().get_connection().unwrap(),
            script,
            serial: 0,
            born: 0,
        }
    }

    /// `open` and `dated` are requests and their cost. Returns how many of its `wishes` of cost 1 were granted, and what
    /// the window and the bucket have used.
    fn call(&mut self, held: u64, open: [u64; 2], dated: [u64; 2], wishes: u64) -> (i64, [i64; 2]) {
        self.serial += 1;
        let mut call = self.script.key("baton-sync:3:api");
        call.arg("released").arg(self.serial).arg(AN_HOUR).arg(0).arg("limits").arg(2).arg(held);
        call.arg(&[0, self.born, AN_HOUR, 0, 0]).arg(2);
        call.arg(format!("requests/{AN_HOUR}/0")).arg("requests").arg(&[AN_HOUR, 0, 10, 0, 0]);
        call.arg(format!("cost/{AN_HOUR}/1")).arg("cost").arg(&[AN_HOUR, 1, 100, 0, 0]);
        call.arg(2)
            .arg("requests")
            .arg(open[0])
            .arg(dated[0])
            .arg("cost")
            .arg(open[1])
            .arg(dated[1]);
        call.arg(&[0, 1, wishes, 1, 1]);
        let reply: Vec<i64> = call.invoke(&mut self.connection).unwrap();
        assert_eq!(reply[6], 0, "it took the record for lost, and paused the fleet");
        self.born = reply[0] as u64;
        (reply[2], [reply[7], reply[10]])
    }
}

watched! {
    async fn a_released_record_opens_whole_and_both_releases_can_share_it() {
        let redis = Redis::start(&[]);
        let mut old = Released::new(&redis);
        assert_eq!(old.call(1, [1, 10], [3, 50], 0), (0, [4, 60]));

        // The new release sees its slot, what it has in transit, and what it has spent.
        let limits = api().max_concurrent(2).rate(Rate::new(10, HOUR)).budget(Rate::new(1, HOUR).burst(100));
        let [new] = replicas(&redis, limits.max_transit(HOUR).lease(HOUR)).await;
        assert!(new.request().cost(41).try_acquire().await.is_err());
        let mut permit = new.acquire_with_cost(40).await.unwrap();
        assert!(new.request().cost(0).try_acquire().await.is_err());

        // The old one sees the new one's, and a refund that is made across its own write.
        permit.answered();
        assert!(new.request().cost(0).try_acquire().await.is_err());
        assert_eq!(old.call(1, [1, 10], [0, 0], 1), (0, [5, 100]));
        permit.settle(20);
        new.idle().await;
        assert_eq!(old.call(1, [0, 0], [1, 10], 1), (1, [6, 81]));

        // Its release is announced to a waiter of the new one.
        let waiter = tokio::spawn(new.acquire());
        tokio::time::sleep(200 * MILLI).await;
        assert!(!waiter.is_finished());
        old.call(0, [0, 0], [1, 1], 0);
        drop(waiter.await.unwrap().unwrap());
        new.idle().await;
        assert_eq!(drain(&new).await + drain(&new).await + drain(&new).await, 3);
        assert_eq!(old.call(0, [0, 0], [0, 0], 1), (0, [10, 85]));
    }

    async fn a_released_replica_keeps_its_count_beside_an_even_pace() {
        let redis = Redis::start(&[]);
        let [new] = replicas(&redis, api().rate(Rate::new(10, HOUR).evenly())).await;
        assert_eq!(drain(&new).await, 1);
        assert_eq!(Released::new(&redis).call(0, [0, 0], [2, 2], 0).1[0], 3);
        assert_eq!(drain(&new).await, 0);
    }
}
