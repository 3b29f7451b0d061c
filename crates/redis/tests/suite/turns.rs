//! Who goes next, between replicas and behind a future that is not polled.

use std::sync::{Arc, Mutex};

use baton_sync::Rate;
use baton_sync_testbed::{Link, Redis, until};
use futures::FutureExt;

use crate::{HOUR, MILLI, api, drain, replicas, watched};

watched! {
    async fn busy_replicas_take_turns_however_long_their_queues() {
        let redis = Redis::start(&[]);
        let [greedy, modest, holder] = replicas(&redis, api().max_concurrent(1).lease(HOUR)).await;
        let (held, order) = (holder.acquire().await.unwrap(), Arc::new(Mutex::new(String::new())));
        let mut waiters = Vec::new();
        for (replica, name, count) in [(&greedy, 'g', 8), (&modest, 'm', 3)] {
            let scripts = redis.scripts().0;
            waiters.extend((0..count).map(|_| {
                let order = Arc::clone(&order);
                tokio::spawn(replica.run_with(async move || order.lock().unwrap().push(name)))
            }));
            until(|| redis.scripts().0 > scripts).await;
        }
        drop(held);
        futures::future::try_join_all(waiters).await.unwrap();
        assert_eq!(*order.lock().unwrap(), "gmgmgmggggg");
    }

    async fn a_replica_that_hears_no_notices_still_gets_its_slot_and_does_not_poll_for_a_rate() {
        let redis = Redis::start(&[]);
        let limits = api().max_concurrent(1).rate(Rate::new(2, HOUR)).lease(HOUR);
        let connection = redis::Client::open(redis.url()).unwrap().get_multiplexed_async_connection().await.unwrap();
        let (deaf, [other]) = (limits.clone().connect_with(connection).await.unwrap(), replicas(&redis, limits).await);
        let held = other.acquire().await.unwrap();
        let waiter = tokio::spawn(deaf.acquire());
        tokio::time::sleep(50 * MILLI).await;
        drop(held);
        drop(waiter.await.unwrap().unwrap());

        let _for_the_rate = tokio::spawn(deaf.acquire());
        tokio::time::sleep(300 * MILLI).await;
        let scripts = redis.scripts().0;
        tokio::time::sleep(500 * MILLI).await;
        assert_eq!(redis.scripts().0, scripts);
    }

    async fn those_behind_a_future_that_is_not_polled_go_on_and_it_comes_back() {
        let redis = Redis::start(&[]);
        let [one, other] = replicas(&redis, api().max_concurrent(1).rate(Rate::new(3, HOUR)).lease(HOUR)).await;
        let mut forgotten = Box::pin(one.acquire());
        assert!((&mut forgotten).now_or_never().is_none());
        drop(one.acquire().await.unwrap());
        drop(other.acquire().await.unwrap());
        assert!(forgotten.await.is_ok());
    }

    async fn a_silent_replica_in_the_line_does_not_hold_up_those_behind() {
        let redis = Redis::start(&[]);
        let (limits, link) = (api().max_concurrent(1).lease(HOUR), Link::with_delay(redis.address, std::time::Duration::ZERO));
        let silent = limits.clone().connect(format!("redis://{}/", link.address)).await.unwrap();
        let [holder, behind] = replicas(&redis, limits).await;
        let (held, mut waiters) = (holder.acquire().await.unwrap(), Vec::new());
        for replica in [&silent, &behind] {
            let scripts = redis.scripts().0;
            waiters.push(tokio::spawn(replica.acquire()));
            until(|| redis.scripts().0 > scripts).await;
        }
        link.set_cut(true);
        drop(held);
        assert!(waiters.pop().unwrap().await.unwrap().is_ok());
    }

    async fn cancelling_an_acquire_whose_script_is_on_its_way_leaks_nothing() {
        let redis = Redis::start(&[]);
        let (limits, link) = (api().max_concurrent(1).rate(Rate::new(1, HOUR)).lease(HOUR), Link::with_delay(redis.address, 100 * MILLI));
        let distant = limits.clone().connect(format!("redis://{}/", link.address)).await.unwrap();
        let scripts = redis.scripts().0;
        assert!(tokio::time::timeout(20 * MILLI, distant.acquire()).await.is_err());
        distant.idle().await;
        assert_eq!(redis.scripts().0, scripts + 2, "one that was granted, and one that gave it back");
        assert_eq!(drain(&replicas::<1>(&redis, limits).await[0]).await, 1);
    }
}
