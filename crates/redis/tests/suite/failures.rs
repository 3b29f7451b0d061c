//! Bad input, and a Redis that fails.

use baton_sync::{Rate, Throttle, ThrottleError};
use baton_sync_redis::FleetError;
use baton_sync_testbed::{Redis, until};

use crate::{HOUR, MILLI, all_that_fit, api, drain, refusal, replicas, watched};

#[track_caller]
fn assert_names(error: FleetError, cause: &str) {
    let shown = format!("{error} {error:?}");
    assert!(
        error.to_string().to_lowercase().contains(cause) && !shown.contains("hunter2"),
        "{shown}"
    );
}

async fn assert_starts_on_its_fallback(redis: &Redis, mend: &str, cause: &str) {
    let local = Throttle::builder().rate(Rate::new(2, HOUR)).build().unwrap();
    let [one] = replicas(redis, api().rate(Rate::new(10, HOUR)).fallback(local)).await;
    // Several heartbeats are answered meanwhile.
    for _ in 0..20 {
        assert!(one.stats().is_on_fallback);
        assert_names(one.failure().unwrap(), cause);
        tokio::time::sleep(30 * MILLI).await;
    }
    assert_eq!(all_that_fit(&one).await.len(), 2);
    redis.run(mend);
    until(|| !one.stats().is_cut_off).await;
    drop(one.acquire().await.unwrap());
    assert_eq!(drain(&one).await, 10 - 2 - 1);
}

watched! {
    async fn a_bad_url_or_password_is_named_and_not_shown() {
        let mut redis = Redis::start(&["--requirepass", "right"]);
        let url = |password| format!("redis://:{password}@{}/", redis.address);
        let (right, wrong) = (url("right"), url("hunter2"));
        assert!(api().connect(right).await.is_ok());
        assert_names(api().connect(&*wrong).await.unwrap_err(), "password");
        assert_names(api().connect(redis.url()).await.unwrap_err(), "authentication");
        for bad in ["hunter2", "http://:hunter2@127.0.0.1/", "redis://:hunter2@127.0.0.1:port/"] {
            assert_names(api().connect(bad).await.unwrap_err(), "url");
        }
        let builder = api().notices_from(redis::Client::open(&*wrong).unwrap());
        assert!(!format!("{builder:?}").contains("hunter2"));
        redis.kill();
        assert_names(api().connect(wrong).await.unwrap_err(), "cannot be reached");
    }

    async fn a_bad_setting_is_named() {
        let redis = Redis::start(&[]);
        for (limits, setting) in [
            (api().max_concurrent(0), "max_concurrent"),
            (api().rate(Rate::per_second(0)), "rate"),
            (api().budget(Rate::per_second(u64::MAX)), "budget"),
            (api().lease(MILLI), "lease"),
        ] {
            let error = limits.connect(redis.url()).await.unwrap_err();
            assert!(matches!(&error, FleetError::Setting { name, .. } if *name == setting), "{error}");
            assert_names(error, setting);
        }
    }

    async fn a_server_that_is_full_or_read_only_or_a_record_that_is_newer_is_named_and_left_alone() {
        let primary = Redis::start(&[]);
        let demote = format!("REPLICAOF 127.0.0.1 {}", primary.address.port());
        for (spoil, mend, cause) in [
            ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
            (&*demote, "REPLICAOF NO ONE", "readonly"),
            (r#"SET baton-sync:3:api "\x02\x90""#, "FLUSHALL", "newer format 2"),
            ("SET baton-sync:3:api \"\\xa1x\"", "FLUSHALL", "unknown format"),
            ("LPUSH baton-sync:3:api x", "FLUSHALL", "wrongtype"),
        ] {
            let redis = Redis::start(&[]);
            let [running] = replicas(&redis, api().max_concurrent(1)).await;
            redis.run(spoil);
            assert_names(api().connect(redis.url()).await.unwrap_err(), cause);
            assert_names(running.acquire().await.unwrap_err(), cause);
            redis.run(mend);
            until(|| !running.stats().is_cut_off).await;
            assert!(running.acquire().await.is_ok());
        }
    }

    async fn only_a_version_and_a_record_are_called_a_newer_format() {
        let redis = Redis::start(&[]);
        // The last three are a number, a version with more than a record, and a version that never was.
        for value in ["on", "1", "", "{}", "rubbish", r"\xcd\x01\x00", r"\x1f\x80more", r"\x00\x81\xa4line\x90"] {
            redis.run(&format!(r#"SET baton-sync:3:api "{value}""#));
            let before = redis.run("STRLEN baton-sync:3:api");
            let error = api().connect(redis.url()).await.unwrap_err();
            assert!(matches!(error, FleetError::Format { version: None }), "{value}: {error}");
            assert_eq!(redis.run("STRLEN baton-sync:3:api"), before);
        }
    }

    async fn with_a_fallback_a_replica_starts_on_a_server_that_takes_no_writes() {
        let primary = Redis::start(&[]);
        let demote = format!("REPLICAOF 127.0.0.1 {}", primary.address.port());
        for (spoil, mend, cause) in [
            ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
            (&*demote, "REPLICAOF NO ONE", "readonly"),
            ("CONFIG SET min-replicas-to-write 2", "CONFIG SET min-replicas-to-write 0", "noreplicas"),
        ] {
            let redis = Redis::start(&[]);
            redis.run(spoil);
            assert_starts_on_its_fallback(&redis, mend, cause).await;
        }
        let redis = Redis::start(&[]);
        redis.fail_to_save().await;
        assert_starts_on_its_fallback(&redis, "CONFIG SET stop-writes-on-bgsave-error no", "misconf").await;
    }

    async fn while_redis_is_down_a_request_waits_within_max_wait_and_then_says_why() {
        let mut redis = Redis::start(&[]);
        let ([hasty], [patient]) = (replicas(&redis, api().max_wait(100 * MILLI)).await, replicas(&redis, api()).await);
        redis.kill();
        let waiter = tokio::spawn(patient.acquire());
        assert!(matches!(hasty.acquire().await, Err(FleetError::Unreachable(_))));
        assert!(!waiter.is_finished());
        redis.restart();
        assert!(waiter.await.unwrap().is_ok());
    }

    async fn the_fallback_gets_only_its_share_of_what_was_left_and_redis_is_told_what_it_let_through() {
        let mut redis = Redis::start(&[]);
        let half = Throttle::builder().rate(Rate::new(10, HOUR)).build().unwrap();
        let [one] = replicas(&redis, api().rate(Rate::new(20, HOUR)).fallback(half)).await;
        drop(futures::future::try_join_all((0..8).map(|_| one.acquire())).await.unwrap());
        one.idle().await;
        redis.kill();
        assert_eq!(all_that_fit(&one).await.len(), 6);
        redis.restart();
        drop(one.acquire().await.unwrap());
        assert_eq!(drain(&one).await, 20 - 8 - 6 - 1);
    }

    async fn what_the_fallback_let_through_is_settled_with_it_and_leaves_the_fleet_no_debt() {
        let mut redis = Redis::start(&[]);
        let budget = Rate::new(1, HOUR).burst(100);
        let local = Throttle::builder().budget(budget).build().unwrap();
        let [one] = replicas(&redis, api().budget(budget).fallback(local.clone())).await;
        redis.kill();
        one.acquire().await.unwrap().settle(5_000);
        assert!(local.try_acquire().is_err());
        redis.restart();
        until(|| !one.stats().is_cut_off).await;
        let wait = refusal(one.try_acquire().await);
        assert!(matches!(wait, ThrottleError::NotReady { retry_after: Some(wait) } if wait <= HOUR), "{wait:?}");
    }

    async fn when_redis_comes_back_empty_the_replicas_restore_what_they_hold_and_have_spent() {
        for rate in [Rate::new(10, HOUR), Rate::new(1, HOUR).burst(10)] {
            let mut redis = Redis::start(&[]);
            let [holder, quiet, eager] = replicas(&redis, api().max_concurrent(3).rate(rate).lease(1_500 * MILLI)).await;
            let held = (holder.acquire().await.unwrap(), holder.acquire().await.unwrap());
            drop(eager.acquire().await.unwrap());
            eager.idle().await;
            for _ in 0..3 {
                drop(quiet.acquire().await.unwrap());
            }
            quiet.idle().await;
            redis.restart();

            let last_slot = eager.acquire().await.unwrap();
            assert!(matches!(refusal(eager.try_acquire().await), ThrottleError::NotReady { .. }));
            drop((held, last_slot));
            holder.idle().await;
            assert_eq!((drain(&eager).await, drain(&eager).await), (3, 0), "{rate:?}");
        }
    }

    async fn a_record_of_format_1_is_read() {
        let redis = Redis::start(&[]);
        // As `src/script/mod.rs` describes it: 4 of an hour's 5 spent just now, and a slot held by another replica.
        let write = "local now = redis.call('TIME')[1] * 1000000
            local window = { measure = 'requests', period = 3600000000, count = 0, made = now, wanted = now,
                capacity = 5, spent = 4, log = { now, 4 }, opened = now, since = 0 }
            local bucket = { measure = 'cost', period = 3600000000, count = 1, made = now, wanted = now,
                capacity = 100, debt = 90 * 3600000000, at = now, lows = { now, 0 } }
            local other = { serial = 1, expires = now + 3600000000, held = 1, open = { cost = 4 }, offered = 0,
                offer_lapses = 0, wants = 0, cost = {}, slots = 2, capacities = {}, limits = '', listens = false, comes_back = now }
            local meters = { ['requests/3600000000/0'] = window, ['cost/3600000000/1'] = bucket }
            local record = { born = now, now = now, paused = 0, kept = now, meters = meters, replicas = { other = other }, line = {} }
            return redis.call('SET', KEYS[1], cmsgpack.pack(1, record))";
        redis.run(&format!(r#"EVAL "{}" 1 baton-sync:3:api"#, write.replace('\n', " ")));
        let limits = api().max_concurrent(2).rate(Rate::new(5, HOUR)).budget(Rate::new(1, HOUR).burst(100));
        let [one] = replicas(&redis, limits).await;
        assert!(one.request().cost(7).try_acquire().await.is_err());
        drop(one.acquire_with_cost(6).await.unwrap());
        assert!(one.request().cost(0).try_acquire().await.is_err());
        let [slots_only] = replicas(&redis, api().max_concurrent(2)).await;
        assert_eq!(drain(&slots_only).await, 1);
    }
}
