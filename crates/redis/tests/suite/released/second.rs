//! Sharing a record with a replica of the second release, which added the optional fields. Its script is `second.lua`, unchanged.

use baton_sync::{Rate, ThrottleError};
use baton_sync_testbed::Redis;

use super::AN_HOUR;
use crate::{HOUR, SECOND, api, drain, refusal, replicas, watched};

/// One call of a replica that has 2 slots and a window of 10 requests an hour.
#[derive(Clone, Copy, Default)]
struct Call {
    serial: u64,
    /// The call from which `dated` runs.
    since: u64,
    held: u64,
    dated: u64,
    even_share: f64,
    wishes: u64,
}

impl Call {
    /// Returns how many of its wishes were granted, and what the window has used.
    fn make(self, redis: &Redis) -> (i64, i64) {
        let script = redis::Script::new(include_str!("second.lua"));
        let mut call = script.key("baton-sync:3:api");
        call.arg("second").arg(&[self.serial, self.since, AN_HOUR]).arg("baton-sync:notices:");
        call.arg(&[0, 0]).arg("limits").arg(&[2, self.held, AN_HOUR, 0, 0, 0, 0, 0]);
        call.arg(self.even_share).arg(&[0, 1]).arg(format!("requests/{AN_HOUR}/0"));
        call.arg("requests").arg(&[AN_HOUR, 0, 10, 0, 1, 0, 0, 0, 1]);
        call.arg("requests").arg(&[0, self.dated, 0, 0, 1, 1, self.wishes, 1]);
        let mut connection = redis::Client::open(redis.url()).unwrap().get_connection().unwrap();
        let reply: Vec<i64> = call.invoke(&mut connection).unwrap();
        (reply[2], reply[7])
    }
}

watched! {
    async fn its_slots_charges_and_ledger_are_kept_and_it_sees_ours() {
        let redis = Redis::start(&[]);
        let first = Call { serial: 1, since: 1, held: 1, dated: 3, ..Call::default() };
        assert_eq!(first.make(&redis), (0, 3));
        let [new] = replicas(&redis, api().max_concurrent(2).rate(Rate::new(10, HOUR))).await;
        let permit = new.acquire().await.unwrap();
        assert!(new.try_acquire().await.is_err());

        // Only its ledger keeps the three that it reports again from being charged twice.
        assert_eq!(Call { serial: 2, wishes: 1, ..first }.make(&redis), (0, 4));
        drop(permit);
        new.idle().await;
        assert_eq!(Call { serial: 3, wishes: 1, ..first }.make(&redis), (1, 5));
    }

    async fn the_even_pace_that_it_falls_back_on_holds_for_both() {
        let redis = Redis::start(&[]);
        let slowed = Call { serial: 1, since: 1, even_share: 0.5, ..Call::default() };
        slowed.make(&redis);
        let [new] = replicas(&redis, api().rate(Rate::new(10, HOUR))).await;
        assert_eq!(drain(&new).await, 1);
        let wait = refusal(new.try_acquire().await);
        assert!(matches!(wait, ThrottleError::NotReady { retry_after: Some(wait) } if wait <= 10 * SECOND), "{wait:?}");
        assert_eq!(Call { serial: 2, wishes: 1, ..slowed }.make(&redis), (0, 1));
    }
}
