//! Each contender around reqwest, used as well as it can be: every one holds its slot until the body has ended.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync_http::ThrottleMiddleware;
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::Semaphore;
use tower::ServiceExt;

/// Makes one request, with no retry, and reads the whole reply.
pub type Fetch = Arc<dyn Fn(String) -> BoxFuture<'static, ()> + Send + Sync>;

#[derive(Clone, Copy)]
pub struct Limits {
    pub per_second: u32,
    pub burst: u32,
    pub at_once: usize,
}

fn reqwest() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(2)).build().unwrap()
}

/// Returns whether it was let through.
async fn get(client: &reqwest::Client, url: String) -> bool {
    let response = client.get(url).send().await.unwrap();
    let is_success = response.status().is_success();
    response.bytes().await.unwrap();
    is_success
}

fn with<L: Send + Sync + 'static, F: Future<Output = ()> + Send + 'static>(
    limiter: L,
    fetch: impl Fn(Arc<(L, reqwest::Client)>, String) -> F + Send + Sync + 'static,
) -> Fetch {
    let shared = Arc::new((limiter, reqwest()));
    Arc::new(move |url| fetch(Arc::clone(&shared), url).boxed())
}

pub fn ours(limits: ThrottleBuilder) -> Fetch {
    let middleware = ThrottleMiddleware::new(limits.build().unwrap()).max_retries(0);
    let client = reqwest_middleware::ClientBuilder::new(reqwest()).with(middleware).build();
    Arc::new(move |url| {
        client
            .get(url)
            .send()
            .then(async |response| drop(response.unwrap().bytes().await.unwrap()))
            .boxed()
    })
}

pub fn governor(limits: Limits) -> Fetch {
    let [rate, burst] =
        [limits.per_second, limits.burst].map(|count| NonZeroU32::new(count).unwrap());
    let limiter =
        governor::RateLimiter::direct(governor::Quota::per_second(rate).allow_burst(burst));
    with((Semaphore::new(limits.at_once), limiter), async |shared, url| {
        let ((slots, limiter), client) = &*shared;
        let _slot = slots.acquire().await.unwrap();
        limiter.until_ready().await;
        get(client, url).await;
    })
}

/// Tower's rate is a fixed window, so it is given one burst for each of the times that a burst takes to come back.
pub fn tower(limits: Limits) -> Fetch {
    let (client, window) =
        (reqwest(), Duration::from_secs(limits.burst.into()) / limits.per_second);
    let stack = tower::ServiceBuilder::new()
        .buffer(1_024)
        .concurrency_limit(limits.at_once)
        .rate_limit(limits.burst.into(), window);
    let service = stack.service_fn(move |url| {
        let client = client.clone();
        async move { Ok::<_, tower::BoxError>(get(&client, url).await) }.boxed()
    });
    Arc::new(move |url| service.clone().oneshot(url).map(|sent| _ = sent.unwrap()).boxed())
}

pub fn throttle_net(limits: Limits) -> Fetch {
    let throttle =
        throttle_net::Throttle::builder().per_second(limits.per_second).burst(limits.burst).build();
    with((Semaphore::new(limits.at_once), throttle), async |shared, url| {
        let ((slots, throttle), client) = &*shared;
        let _slot = slots.acquire().await.unwrap();
        throttle.acquire().await.unwrap();
        get(client, url).await;
    })
}

pub fn throttle_net_adaptive(ceiling: u32) -> Fetch {
    let limiter = throttle_net::AdaptiveLimiter::builder().floor(1).initial(10).ceiling(ceiling);
    with(limiter.build(throttle_net::Aimd::default()), async |shared, url| {
        let permit = shared.0.acquire().await;
        if get(&shared.1, url).await { permit.success() } else { permit.failure() }
    })
}

pub fn semaphore(slots: usize) -> Fetch {
    with(Semaphore::new(slots), async |shared, url| {
        let _slot = shared.0.acquire().await.unwrap();
        get(&shared.1, url).await;
    })
}

pub fn unlimited() -> Fetch {
    with((), async |shared, url| _ = get(&shared.1, url).await)
}
