//! baton-sync-http's layers on a fleet.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use baton_sync::{Rate, ThrottleError};
use baton_sync_http::{ShedLayer, ThrottleClientLayer};
use baton_sync_redis::FleetThrottle;
use baton_sync_testbed::{Accounting, ModelApi, Redis, until};
use futures::future::join_all;
use http::{Request, Response};
use http_body_util::BodyExt;
use tower::{BoxError, Layer, ServiceExt, service_fn};

use crate::{HOUR, MILLI, SECOND, api, replicas, watched};

/// The status, `Retry-After` and `X-RateLimit-Remaining` that `caller` gets.
async fn call(layer: &ShedLayer, caller: [u8; 4]) -> (u16, Option<u64>, Option<u64>) {
    let server =
        layer.layer(service_fn(async |_| Ok::<_, Infallible>(Response::new(String::new()))));
    let response = server
        .oneshot(Request::get("/").extension(IpAddr::from(caller)).body(()).unwrap())
        .await
        .unwrap();
    let figure =
        |name| response.headers().get(name).map(|figure| figure.to_str().unwrap().parse().unwrap());
    (response.status().as_u16(), figure("retry-after"), figure("x-ratelimit-remaining"))
}

/// Makes one call through `replica`, to a server that answers with whatever `status` gives.
async fn get(
    replica: &FleetThrottle,
    status: &(impl Fn() -> u16 + Clone + Send + 'static),
) -> Result<u16, BoxError> {
    let status = status.clone();
    let server = service_fn(move |_: Request<String>| {
        std::future::ready(Response::builder().status(status()).body(String::new()))
    });
    let client = ThrottleClientLayer::new(replica.clone()).layer(server);
    Ok(client.oneshot(Request::default()).await?.status().as_u16())
}

watched! {
    async fn a_burst_over_the_rate_gets_429_and_a_caller_that_is_known_to_be_over_costs_no_script() {
        let redis = Redis::start(&[]);
        let limits = api().rate(Rate::per_minute(3));
        let ([by_address], [together]) = (replicas(&redis, limits.clone()).await, replicas(&redis, limits.max_queue(0)).await);
        for (layer, replica) in [(ShedLayer::per_ip(by_address.clone()), by_address), (ShedLayer::new(together.clone()), together)] {
            let (layer, before) = (layer.rate_limit_fields(), redis.scripts().0);
            let answers = join_all((0..10).map(|_| call(&layer, [10, 0, 0, 1]))).await;
            assert_eq!(answers[..3], [(200, None, Some(0)); 3]);
            assert!(answers[3..].iter().all(|answer| matches!(answer, (429, Some(50..=60), Some(0)))), "{answers:?}");
            replica.idle().await;
            let scripts = redis.scripts().0;
            assert!(scripts <= before + 3, "one to ask, and up to two to report");
            for _ in 0..20 {
                assert!(matches!(call(&layer, [10, 0, 0, 1]).await, (429, Some(40..=60), _)));
            }
            replica.idle().await;
            assert_eq!(redis.scripts().0, scripts);
        }
    }

    async fn a_try_that_redis_refuses_costs_one_script() {
        let redis = Redis::start(&[]);
        let [holder, other] = replicas(&redis, api().max_concurrent(1).max_transit(HOUR).lease(HOUR)).await;
        let (_held, before) = (holder.acquire().await.unwrap(), redis.scripts().0);
        assert!(other.try_acquire().await.is_err());
        other.idle().await;
        assert_eq!(redis.scripts().0, before + 1);
    }

    async fn an_outage_of_the_server_is_probed_and_fails_no_call() {
        let redis = Redis::start(&[]);
        let fleet: [_; 2] = replicas(&redis, api().max_concurrent(8).rate(Rate::per_second(500))).await;
        let (start, refusals) = (Instant::now(), Arc::new(Mutex::new(0)));
        let counted = Arc::clone(&refusals);
        let server = move || {
            let is_down = start.elapsed() < 4 * SECOND;
            *counted.lock().unwrap() += usize::from(is_down);
            if is_down { 503 } else { 200 }
        };
        let statuses = join_all((0..100).map(|call| get(&fleet[call % 2], &server))).await;
        assert!(statuses.iter().all(|status| matches!(status, Ok(200))), "{statuses:?}");
        let refusals = *refusals.lock().unwrap();
        assert!((2..=45).contains(&refusals), "{refusals}");
    }

    async fn it_gives_up_on_a_server_that_only_refuses() {
        let redis = Redis::start(&[]);
        let [one] = replicas(&redis, api().max_concurrent(1).give_up_after(500 * MILLI)).await;
        let outcomes = join_all((0..50).map(|_| get(&one, &|| 429))).await;
        let has_given_up = |outcome: &&Result<u16, BoxError>| outcome.as_ref().is_err_and(|error| error.downcast_ref() == Some(&ThrottleError::GaveUp));
        assert!(outcomes.iter().filter(has_given_up).count() >= 45, "{outcomes:?}");
        while get(&one, &|| 200).await.is_err() {
            tokio::time::sleep(10 * MILLI).await;
        }
    }

    async fn tokens_are_settled_whether_the_server_keeps_or_refunds_them() {
        const LIMIT: u64 = 300_000;
        let batch = async |accounting, count: usize| {
            let (redis, model) = (Redis::start(&[]), ModelApi::new(accounting, &[LIMIT]));
            let fleet: [_; 3] = replicas(&redis, api().budget(Rate::per_minute(LIMIT).burst(LIMIT))).await;
            let server = model.clone();
            let server = service_fn(move |request: Request<String>| {
                let server = server.clone();
                async move { Ok::<_, Infallible>(server.answer(request.body().as_bytes()).await) }
            });
            let clients = fleet.map(|replica| ThrottleClientLayer::new(replica).count_tokens().layer(server.clone()));
            let body = format!(r#"{{"messages":[{{"content":"{}"}}],"max_tokens":1000}}"#, "word ".repeat(100));
            let start = Instant::now();
            let calls = (0..count).map(async |call| {
                let request = Request::post("/v1/chat/completions").body(body.clone()).unwrap();
                let response = clients[call % 3].clone().oneshot(request).await.unwrap();
                response.status() == 200 && response.collect().await.is_ok()
            });
            assert!(join_all(calls).await.into_iter().all(|is_done| is_done));
            let report = model.report(std::time::Duration::ZERO..start.elapsed());
            // A server that keeps tokens refuses a few calls as its bucket first runs dry, and this batch is short.
            assert!(report.refused <= 0.05, "{accounting:?}: {report:?}");
        };
        // With no refunds, the second would take longer than the watchdog allows.
        tokio::join!(batch(Accounting::OpenAi, 330), batch(Accounting::Refunding, 850));
    }

    async fn a_replica_tells_per_ip_how_full_it_is_and_lets_it_past_the_bound() {
        use baton_sync::throttle::limiter::{Limiter, RequestOptions};
        let redis = Redis::start(&[]);
        let [one] = replicas(&redis, api().rate(Rate::new(5, HOUR))).await;
        let mut options = RequestOptions::default();
        (options.max_keys, options.ignores_max_keys) = (Some(2), true);
        for (host, fullness) in [(1, 0.5), (2, 1.0), (3, 1.0)] {
            let caller = std::net::IpAddr::from([192, 0, 2, host]);
            assert!(!one.knows_key(&caller));
            let _permit = one.admit(&caller, &options, &mut ()).await.unwrap();
            assert!(one.knows_key(&caller));
            assert_eq!(Limiter::<()>::key_fullness(&one, &options), Some(fullness));
        }
    }

    async fn callers_past_the_bound_on_keys_are_refused() {
        use baton_sync::throttle::limiter::{Limiter, RequestOptions};
        let redis = Redis::start(&[]);
        let [one] = replicas(&redis, api().rate(Rate::new(5, HOUR))).await;
        let mut options = RequestOptions::default();
        options.max_keys = Some(2);
        for (key, is_admitted) in [("a", true), ("b", true), ("c", false), ("a", true)] {
            assert_eq!(one.admit(&key.to_owned(), &options, &mut ()).await.is_ok(), is_admitted, "{key}");
            until(|| one.key(key).stats().in_flight == 0).await;
        }
    }
}
