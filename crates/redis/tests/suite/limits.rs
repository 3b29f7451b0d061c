//! Each limit, held between replicas.

use baton_sync::throttle::Priority;
use baton_sync::{Rate, ThrottleError};
use baton_sync_redis::FleetThrottle;
use baton_sync_testbed::{Redis, until};

use crate::{HOUR, MILLI, SECOND, all_that_fit, api, drain, refusal, replicas, watched};

const fn hourly(count: u64) -> [Rate; 2] {
    [Rate::new(count, HOUR), Rate::new(count, HOUR).burst(count)]
}

watched! {
    async fn run_with_can_be_joined_and_spawned_though_its_closure_borrows() {
        async fn lookup(name: &str) -> usize {
            name.len()
        }
        let redis = Redis::start(&[]);
        let ([one], name) = (replicas(&redis, api().max_concurrent(1)).await, String::from("host"));
        let joined = tokio::spawn(async move {
            tokio::try_join!(one.run_with(|| lookup(&name)), one.request().run_with(|| lookup("b")))
        });
        assert_eq!(joined.await.unwrap().unwrap(), (4, 1));
    }

    async fn slots_are_shared_and_a_waiter_is_told_when_one_comes_back() {
        let redis = Redis::start(&[]);
        let [one, other] = replicas(&redis, api().max_concurrent(3).lease(HOUR)).await;
        let mut held = all_that_fit(&one).await;
        assert_eq!(held.len(), 3);
        let waiter = tokio::spawn(other.acquire());
        tokio::time::sleep(300 * MILLI).await;
        let scripts = redis.scripts().0;
        tokio::time::sleep(SECOND).await;
        assert_eq!((waiter.is_finished(), redis.scripts().0), (false, scripts), "it polls");
        let released = held.pop();
        std::thread::spawn(|| drop(released));
        let _permit = waiter.await.unwrap().unwrap();
        assert!(all_that_fit(&one).await.is_empty());
    }

    async fn windows_and_buckets_are_shared_and_say_when_to_come_back() {
        for (rate, wait) in hourly(4).into_iter().zip([HOUR, HOUR / 4]) {
            let redis = Redis::start(&[]);
            let [one, other] = replicas(&redis, api().rate(rate)).await;
            drop(one.acquire().await.unwrap());
            one.idle().await;
            assert_eq!((drain(&other).await, drain(&one).await), (3, 0));
            let ThrottleError::NotReady { retry_after: Some(left) } = refusal(one.try_acquire().await) else { panic!() };
            assert!((wait - 120 * SECOND..=wait).contains(&left), "{left:?}");
        }
    }

    async fn an_uncontended_acquire_is_one_round_trip() {
        let redis = Redis::start(&[]);
        let [one] = replicas(&redis, api().max_concurrent(9).rate(hourly(9)[0]).max_transit(HOUR).lease(HOUR)).await;
        let before = redis.scripts().0;
        let _first = one.acquire().await.unwrap();
        assert_eq!(redis.scripts().0, before + 1);
        let _together = futures::future::try_join_all((0..8).map(|_| one.acquire())).await.unwrap();
        assert_eq!(redis.scripts().0, before + 2);
    }

    async fn a_charge_stays_open_until_it_is_answered_or_its_transit_time_is_over() {
        let redis = Redis::start(&[]);
        let limits = || api().rate(Rate::new(1, 50 * MILLI));
        let [patient] = replicas(&redis, limits().max_transit(HOUR)).await;
        let [hasty] = replicas(&redis, limits().max_transit(100 * MILLI)).await;
        let mut unanswered = patient.acquire().await.unwrap();
        tokio::time::sleep(200 * MILLI).await;
        assert!(all_that_fit(&hasty).await.is_empty());
        unanswered.answered();
        let _never_answered = hasty.acquire().await.unwrap();
        assert!(patient.acquire().await.is_ok());
    }

    async fn settling_refunds_a_saving_and_charges_an_excess_before_or_after_redis_has_dated_it() {
        for (budget, is_dated_first) in hourly(100).into_iter().flat_map(|budget| [(budget, false), (budget, true)]) {
            let redis = Redis::start(&[]);
            let limits = api().budget(budget).named_budget("output", budget).max_transit(HOUR);
            let [one, other] = replicas(&redis, limits).await;
            let mut permit = one.request().cost(90).named_cost("output", 10).await.unwrap();
            if is_dated_first {
                permit.answered();
                drop(one.acquire_with_cost(0).await);
            }
            assert_eq!(permit.settle_named("input", 0), Err(ThrottleError::UnknownBudget { name: "input" }));
            permit.settle_named("output", 95).unwrap();
            permit.settle(30);
            one.idle().await;
            let output = |tokens| other.request().cost(0).named_cost("output", tokens).try_acquire();
            assert!(output(6).await.is_err() && output(5).await.is_ok());
            assert_eq!(drain(&other).await, 70, "{budget:?}");
        }
    }

    async fn one_replicas_pause_holds_them_all() {
        let redis = Redis::start(&[]);
        let [one, other] = replicas(&redis, api()).await;
        one.pause_for(HOUR);
        one.pause_for(MILLI);
        assert!(one.try_acquire().await.is_err());
        assert!(matches!(refusal(other.try_acquire().await), ThrottleError::NotReady { retry_after: Some(wait) } if wait > HOUR / 2));
        assert!(other.key("elsewhere").try_acquire().await.is_ok());
    }

    async fn through_the_middleware_a_refusal_is_the_same_error_as_a_local_throttles() {
        let redis = Redis::start(&[]);
        let [one] = replicas(&redis, api().max_concurrent(1).max_queue(0)).await;
        let _held = one.acquire().await.unwrap();
        let client = reqwest_middleware::ClientBuilder::new(reqwest::Client::builder().no_proxy().build().unwrap())
            .with(baton_sync_http::ThrottleMiddleware::new(one))
            .build();
        let sent = client.get(format!("http://{}/", redis.address)).send().await;
        let Err(reqwest_middleware::Error::Middleware(error)) = sent else { panic!("{sent:?}") };
        assert_eq!(error.downcast_ref(), Some(&ThrottleError::QueueFull));
    }

    async fn names_and_keys_are_data() {
        let redis = Redis::start(&[]);
        let names = [("a", None), ("a", Some("")), ("a", Some("b")), ("a:b", None), ("a", Some("{b} \r\n\0'\"")), ("", Some("1:a")), ("}{é *", None)];
        for expected in [1, 0] {
            for (name, key) in names {
                let [throttle] = replicas(&redis, FleetThrottle::builder(name).rate(hourly(1)[0])).await;
                let throttle = key.map_or(throttle.clone(), |key| throttle.key(key));
                assert_eq!(drain(&throttle).await, expected, "{name:?} {key:?}");
            }
        }
    }

    async fn replicas_whose_limits_differ_each_keep_their_own() {
        let redis = Redis::start(&[]);
        let [old] = replicas(&redis, api().max_concurrent(2).rate(hourly(3)[0])).await;
        let [new] = replicas(&redis, api().max_concurrent(4).rate(Rate::new(1, HOUR).burst(6))).await;
        let held = all_that_fit(&old).await;
        let waiter = tokio::spawn(old.acquire());
        until(|| old.stats().queued == 1).await;
        let also_held = all_that_fit(&new).await;
        assert_eq!((held.len(), also_held.len()), (2, 2));
        waiter.abort();
        drop((held, also_held));
        new.idle().await;
        assert_eq!((drain(&old).await, drain(&new).await), (0, 2));
    }

    async fn looser_replicas_leave_a_stricter_bucket_empty_but_not_in_debt() {
        let redis = Redis::start(&[]);
        let [strict] = replicas(&redis, api().rate(Rate::new(1, HOUR).burst(2))).await;
        let [loose] = replicas(&redis, api().rate(Rate::new(2, HOUR).burst(50))).await;
        drop(strict.acquire().await.unwrap());
        strict.idle().await;
        assert_eq!(drain(&loose).await, 49);
        let wait = refusal(strict.try_acquire().await);
        assert!(matches!(wait, ThrottleError::NotReady { retry_after: Some(wait) } if wait <= HOUR), "{wait:?}");
    }

    async fn a_refund_is_not_taken_for_a_lost_record() {
        let redis = Redis::start(&[]);
        let [one, other] = replicas(&redis, api().budget(Rate::new(1, HOUR).burst(100))).await;
        let mut permit = one.acquire_with_cost(100).await.unwrap();
        permit.answered();
        let is_dated = |error| matches!(error, ThrottleError::NotReady { retry_after: Some(_) });
        while !is_dated(refusal(other.try_acquire().await)) {}
        other.idle().await;
        permit.settle(0);
        one.idle().await;
        assert!(other.request().cost(99).try_acquire().await.is_ok());
    }

    async fn the_queues_bounds_do_not_count_the_wait_for_rediss_answer() {
        let redis = Redis::start(&[]);
        for (limits, error) in [(api().max_queue(0), ThrottleError::QueueFull), (api().max_wait(std::time::Duration::ZERO), ThrottleError::TimedOut), (api().max_wait(50 * MILLI), ThrottleError::TimedOut)] {
            let [one] = replicas(&redis, limits.max_concurrent(5)).await;
            let results = futures::future::join_all((0..8).map(|_| one.acquire())).await;
            let refusals: Vec<_> = results.iter().map(|result| result.as_ref().err().and_then(|error| error.refusal())).collect();
            assert_eq!(refusals, [&[None; 5][..], &[Some(error); 3]].concat());
            drop(results);
            one.idle().await;
        }
    }

    async fn a_replica_keeps_its_order_and_a_higher_priority_takes_the_last_place() {
        let redis = Redis::start(&[]);
        let [one] = replicas(&redis, api().max_concurrent(1).max_queue(3)).await;
        let held = one.acquire().await.unwrap();
        let (order, mut waiters) = (std::sync::Arc::new(std::sync::Mutex::new(Vec::new())), Vec::new());
        for (index, priority) in [Priority::Normal, Priority::Low, Priority::Normal, Priority::High].into_iter().enumerate() {
            let order = order.clone();
            waiters.push(tokio::spawn(one.request().priority(priority).run_with(async move || order.lock().unwrap().push(index))));
        }
        assert_eq!(refusal(waiters.remove(1).await.unwrap()), ThrottleError::QueueFull);
        drop(held);
        futures::future::try_join_all(waiters).await.unwrap();
        assert_eq!(*order.lock().unwrap(), [3, 0, 2]);
    }

    async fn what_can_never_go_is_refused_and_a_close_refuses_this_replica_alone() {
        let redis = Redis::start(&[]);
        let [one, other] = replicas(&redis, api().max_concurrent(1).budget(hourly(10)[0])).await;
        assert_eq!(refusal(one.acquire_with_cost(11).await), ThrottleError::TooLarge);
        assert_eq!(refusal(one.request().named_cost("x", 1).await), ThrottleError::UnknownBudget { name: "x" });
        let held = one.acquire_with_cost(0).await.unwrap();
        let waiter = tokio::spawn(one.acquire());
        until(|| one.stats().queued == 1).await;
        one.close();
        assert_eq!(refusal(waiter.await.unwrap()), ThrottleError::Closed);
        assert_eq!(refusal(one.key("any").acquire().await), ThrottleError::Closed);
        drop(held);
        assert!(other.acquire_with_cost(10).await.is_ok());
    }

    async fn redis_is_empty_once_every_replica_has_gone_and_the_limits_have_recovered() {
        let redis = Redis::start(&[]);
        let limits = api().max_concurrent(4).rate(Rate::new(9, 200 * MILLI)).budget(Rate::per_second(50).burst(9));
        let [polite] = replicas(&redis, limits.clone().lease(HOUR)).await;
        polite.pause_for(100 * MILLI);
        drop((polite.acquire().await.unwrap(), polite.key("k").acquire().await.unwrap()));
        // This one goes without a word, with a slot and an open charge.
        let url = redis.url();
        let dies = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            let dying = runtime.block_on(limits.lease(300 * MILLI).max_transit(HOUR).connect(url)).unwrap();
            std::mem::forget(runtime.block_on(dying.acquire()).unwrap());
            drop(runtime);
            assert_eq!(refusal(futures::executor::block_on(dying.acquire())), ThrottleError::Closed);
        };
        tokio::task::spawn_blocking(dies).await.unwrap();
        assert_ne!(redis.run("DBSIZE"), "0");
        drop(polite);
        until(|| redis.run("DBSIZE") == "0" && redis.run("INFO clients").contains("connected_clients:1\r")).await;
    }
}

#[cfg(feature = "smol")]
#[test]
fn it_runs_under_smol_and_async_std() {
    let share_a_slot = || async {
        let redis = Redis::start(&[]);
        let [one, other] = replicas(&redis, api().max_concurrent(1).rate(hourly(3)[0])).await;
        let held = one.acquire().await.unwrap();
        let release = async {
            async_std::task::sleep(50 * MILLI).await;
            drop(held);
        };
        drop(futures::join!(other.acquire(), release).0.unwrap());
        other.idle().await;
        assert_eq!(drain(&one).await, 1);
    };
    let watched =
        || baton_sync::time::timeout(baton_sync::time::SystemClock, 60 * SECOND, share_a_slot());
    smol::block_on(watched()).unwrap();
    async_std::task::block_on(watched()).unwrap();
}
