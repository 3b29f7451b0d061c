//! Failovers, silent sockets, and users with few rights.

use std::time::Duration;

use baton_sync::Rate;
use baton_sync_redis::{FleetError, FleetThrottle, FleetThrottleBuilder};
use baton_sync_testbed::{Link, Redis, until};
use redis::sentinel::{SentinelClient, SentinelServerType};
use tokio::time::sleep;

use crate::{HOUR, MILLI, SECOND, api, drain, replicas, sentinel, watched};

const README: &str = include_str!("../../README.md");

/// By the redis crate's own client for sentinels.
async fn through_sentinel(limits: FleetThrottleBuilder, sentinel: &Redis) -> FleetThrottle {
    let url = sentinel.url();
    let primary = move || {
        let sentinel = SentinelClient::build(
            vec![url.clone()],
            "main".to_owned(),
            None,
            SentinelServerType::Master,
        );
        async move { sentinel?.async_get_client().await }
    };
    let connect = limits.notices_by(primary.clone()).connect_by(move || {
        let primary = primary();
        async move { primary.await?.get_multiplexed_async_connection().await }
    });
    connect.await.unwrap()
}

async fn replica_of(primary: &Redis) -> Redis {
    primary.run("CONFIG SET repl-diskless-sync-delay 0");
    let replica = Redis::start(&["--replicaof", "127.0.0.1", &primary.address.port().to_string()]);
    until(|| replica.run("INFO replication").contains("master_link_status:up")).await;
    replica
}

/// With a lease of an hour, a waiter that counted on a notice which never came would outlast the watchdog.
async fn assert_hands_over_a_slot(holder: &FleetThrottle, waiter: &FleetThrottle) {
    let held = holder.acquire().await.unwrap();
    let waiting = tokio::spawn(waiter.acquire());
    sleep(200 * MILLI).await;
    assert!(!waiting.is_finished());
    drop(held);
    drop(waiting.await.unwrap().unwrap());
}

fn one_slot() -> FleetThrottleBuilder {
    api().max_concurrent(1).lease(HOUR)
}

watched! {
    async fn under_sentinel_it_follows_a_failover_and_keeps_its_count() {
        let mut primary = Redis::start(&[]);
        let standby = replica_of(&primary).await;
        let sentinel = Redis::sentinel(&primary);
        let limits = one_slot().rate(Rate::new(6, HOUR));
        let (one, other) = tokio::join!(through_sentinel(limits.clone(), &sentinel), through_sentinel(limits, &sentinel));
        assert_hands_over_a_slot(&one, &other).await;
        tokio::join!(one.idle(), other.idle());
        primary.run("SET replicated yes");
        until(|| standby.run("EXISTS replicated") == "1" && sentinel.run("INFO sentinel").contains("slaves=1")).await;
        primary.kill();

        until(|| !one.stats().hears_notices && !other.stats().hears_notices).await;
        until(|| one.stats().hears_notices && other.stats().hears_notices).await;
        assert_hands_over_a_slot(&one, &other).await;
        other.idle().await;
        assert_eq!([drain(&one).await, drain(&one).await, drain(&one).await], [1, 1, 0]);
    }

    async fn it_leaves_a_primary_that_has_become_a_replica() {
        let (old, new) = (Redis::start(&[]), Redis::start(&[]));
        let (url, current) = tokio::sync::watch::channel(old.url());
        let connect = move || {
            let client = redis::Client::open(&**current.borrow());
            async move { client?.get_multiplexed_async_connection().await }
        };
        let one = api().rate(Rate::new(5, HOUR)).connect_by(connect).await.unwrap();
        url.send_replace(new.url());
        old.run(&format!("REPLICAOF 127.0.0.1 {}", new.address.port()));
        assert!(one.acquire().await.is_ok());
        assert_eq!(new.run("EXISTS baton-sync:3:api"), "1");
    }

    async fn it_leaves_a_primary_that_is_fenced_or_full() {
        for spoil in ["CONFIG SET min-replicas-to-write 2", "CONFIG SET maxmemory 1"] {
            let (old, new) = (Redis::start(&[]), Redis::start(&[]));
            let (url, current) = tokio::sync::watch::channel(old.url());
            let connect = move || {
                let client = redis::Client::open(&**current.borrow());
                async move { client?.get_multiplexed_async_connection().await }
            };
            let (busy, idle) = tokio::try_join!(api().connect_by(connect.clone()), api().connect_by(connect)).unwrap();
            url.send_replace(new.url());
            old.run(spoil);
            assert!(busy.acquire().await.is_ok(), "{spoil}");
            // Both markers. Redis 6 lets a script write past the fence, so there it is they that find it.
            until(|| new.run("EVAL \"return #redis.call('KEYS', '*#*')\" 0") == "2").await;
            assert!(idle.acquire().await.is_ok());
            assert_eq!(new.run("EXISTS baton-sync:3:api"), "1");
        }
    }

    async fn the_readmes_sentinel_recipe_passes_over_a_silent_sentinel_and_follows_a_failover() {
        assert!(README.contains(include_str!("sentinel.rs")));
        let mut primary = Redis::start(&[]);
        let standby = replica_of(&primary).await;
        let (silent, live) = (Redis::sentinel(&standby), Redis::sentinel(&primary));
        silent.signal("STOP");
        let one = sentinel::connect(api(), vec![silent.url(), live.url()].leak()).await.unwrap();
        until(|| live.run("INFO sentinel").contains("slaves=1")).await;
        primary.kill();
        until(|| !one.stats().hears_notices).await;
        until(|| one.stats().hears_notices).await;
        assert!(one.acquire().await.is_ok());
        assert_eq!(standby.run("EXISTS baton-sync:3:api"), "1");
    }

    async fn the_readmes_sentinel_recipe_allows_round_trips_of_600_ms() {
        let primary = Redis::start(&[]);
        // The link delays each part of a long command, so the script is loaded without it.
        replicas::<1>(&primary, api()).await;
        let sentinel = Redis::sentinel(&primary);
        let [to_primary, to_sentinel] = [&primary, &sentinel].map(|server| Link::with_delay(server.address, 600 * MILLI));
        sentinel.run("SENTINEL REMOVE main");
        sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", to_primary.address.port()));
        let one = sentinel::connect(api().call_timeout(10 * SECOND), vec![to_sentinel.redis_url()].leak()).await.unwrap();
        assert!(one.acquire().await.is_ok() && one.stats().hears_notices);
    }

    async fn call_timeout_replaces_the_response_timeout_of_a_plain_connection() {
        let redis = Redis::start(&[]);
        replicas::<1>(&redis, api()).await;
        let link = Link::with_delay(redis.address, 600 * MILLI);
        let client = redis::Client::open(link.redis_url()).unwrap();
        let connect = move || {
            let client = client.clone();
            async move { client.get_multiplexed_async_connection().await }
        };
        assert!(api().call_timeout(10 * SECOND).connect_by(connect).await.unwrap().acquire().await.is_ok());
    }

    async fn the_readmes_acl_is_enough_on_one_server_and_on_a_cluster() {
        let rights = |start| README.split('`').find(|code| code.starts_with(start)).unwrap();
        let (single, nodes) = (Redis::start(&[]), Redis::cluster());
        let user = format!("ACL SETUSER app on >secret resetchannels {}", rights("~baton-sync:*"));
        single.run(&format!("{user} {}", rights("+select")));
        nodes.iter().for_each(|node| drop(node.run(&format!("{user} {}", rights("+cluster")))));
        let url = |server: &Redis| format!("redis://app:secret@{}/", server.address);
        let on_cluster = async || {
            let connection = redis::cluster::ClusterClient::new([url(&nodes[0])]).unwrap().get_async_connection().await;
            one_slot().notices_from(redis::Client::open(url(&nodes[0])).unwrap()).connect_with(connection.unwrap()).await
        };
        let on_single = async || one_slot().connect(url(&single) + "2").await;
        for pair in [tokio::try_join!(on_single(), on_single()), tokio::try_join!(on_cluster(), on_cluster())] {
            let (one, other) = pair.unwrap();
            until(|| one.stats().hears_notices && other.stats().hears_notices).await;
            assert_hands_over_a_slot(&one, &other).await;
        }
        // Their markers are removed last.
        until(|| single.run("INFO commandstats").contains("cmdstat_del:calls=2")).await;
    }

    async fn a_command_that_the_script_may_not_run_is_named() {
        for (rights, command) in [("+@read +@write +@scripting +@pubsub +@connection", "TIME"), ("+@all -get", "GET"), ("+@all -set", "SET")] {
            let redis = Redis::start(&[]);
            redis.run(&format!("ACL SETUSER app on >secret ~baton-sync:* {rights}"));
            let request = async { api().connect(format!("redis://app:secret@{}/", redis.address)).await?.acquire().await };
            let error = request.await.unwrap_err();
            assert!(error.to_string().contains(&format!("the script's {command}")), "{error}");
        }
    }

    async fn it_leaves_a_socket_that_has_gone_silent() {
        let redis = Redis::start(&[]);
        let link = Link::with_delay(redis.address, Duration::ZERO);
        let client = redis::Client::open(link.redis_url()).unwrap();
        let connect = move || redis::aio::ConnectionManager::new(client.clone());
        let one = api().connect_by(connect).await.unwrap();
        link.silence_connections();
        assert!(one.acquire().await.is_ok());
    }

    async fn a_subscription_that_has_gone_silent_is_made_again() {
        let redis = Redis::start(&[]);
        let link = Link::with_delay(redis.address, Duration::ZERO);
        let [waiter] = replicas(&redis, one_slot().notices_from(redis::Client::open(link.redis_url()).unwrap())).await;
        let [holder] = replicas(&redis, one_slot()).await;
        link.silence_connections();
        assert_hands_over_a_slot(&holder, &waiter).await;
        until(|| waiter.stats().hears_notices).await;
    }

    async fn a_user_with_no_right_to_channels_or_to_publish_gets_its_slot_and_does_not_keep_connecting() {
        for rights in ["resetchannels +@all", "allchannels +@all -publish", "allchannels +@all -subscribe"] {
            let redis = Redis::start(&[]);
            redis.run(&format!("ACL SETUSER limited on >secret ~baton-sync:* {rights}"));
            let limited = one_slot().connect(format!("redis://limited:secret@{}/", redis.address)).await.unwrap();
            let [full] = replicas(&redis, one_slot()).await;
            let connections = redis.connections();
            assert_hands_over_a_slot(&limited, &full).await;
            assert_hands_over_a_slot(&full, &limited).await;
            sleep(SECOND).await;
            assert_eq!((redis.connections(), limited.stats().hears_notices), (connections + 1, false), "{rights}");
        }
    }

    async fn a_prefix_keeps_keys_and_channels_apart() {
        let redis = Redis::start(&[]);
        redis.run("ACL SETUSER app on >secret ~app:* resetchannels &app:* +@all");
        let connect = async || one_slot().key_prefix("app").connect(format!("redis://app:secret@{}/", redis.address)).await.unwrap();
        let (one, other) = tokio::join!(connect(), connect());
        let _elsewhere = replicas::<1>(&redis, one_slot()).await[0].acquire().await.unwrap();
        assert!(one.stats().hears_notices && other.stats().hears_notices);
        assert_hands_over_a_slot(&one, &other).await;
    }

    async fn a_longer_call_timeout_suits_a_distant_server() {
        let redis = Redis::start(&[]);
        let link = Link::with_delay(redis.address, 100 * MILLI);
        let error = api().call_timeout(50 * MILLI).connect(link.redis_url()).await.unwrap_err();
        assert!(matches!(error, FleetError::Unreachable(_)) && error.to_string().contains("call_timeout"), "{error}");
        assert!(api().call_timeout(10 * SECOND).connect(link.redis_url()).await.unwrap().acquire().await.is_ok());
        let error = api().call_timeout(Duration::ZERO).connect(redis.url()).await.unwrap_err();
        assert!(matches!(error, FleetError::Setting { name: "call_timeout", .. }));
    }
}
