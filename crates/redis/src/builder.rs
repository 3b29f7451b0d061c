//! A fleet throttle's settings.

use std::fmt;
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState};
use std::time::Duration;

use baton_sync::throttle::{Limit, ThrottleBuilder};
use baton_sync::{Rate, Throttle};
use redis::aio::ConnectionLike;
use redis::{Client, IntoConnectionInfo, RedisResult};

use crate::backoff::Backoff;
use crate::link::Link;
use crate::notices::NoticeSource;
use crate::settings::{Amounts, Measure, Meter, Settings};
use crate::{FleetError, FleetThrottle, upkeep};

const CALL_TIMEOUTS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(60);
const LEASES: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(300)..=Duration::from_secs(24 * 3_600);

/// The settings of a [`FleetThrottle`]. The limits mean what a [`ThrottleBuilder`]'s do, but for the whole fleet.
#[derive(Clone)]
#[must_use]
pub struct FleetThrottleBuilder {
    name: String,
    /// A local throttle's builder holds the limits, and checks them.
    limits: ThrottleBuilder,
    max_transit: Option<Duration>,
    max_queue: usize,
    max_wait: Option<Duration>,
    lease: Duration,
    fallback: Option<Throttle>,
    notices: Option<NoticeSource>,
    key_prefix: String,
    call_timeout: Duration,
    give_up_after: Option<Duration>,
}

impl FleetThrottle {
    /// Starts from no limits. `name` may hold any characters, but see [`key_prefix`](FleetThrottleBuilder::key_prefix)
    /// for what braces do in a cluster.
    pub fn builder(name: impl Into<String>) -> FleetThrottleBuilder {
        let (limits, max_transit, max_wait, fallback, notices, give_up_after) = Default::default();
        FleetThrottleBuilder {
            name: name.into(),
            limits,
            max_transit,
            max_queue: usize::MAX,
            max_wait,
            lease: Duration::from_secs(10),
            fallback,
            notices,
            key_prefix: "baton-sync".to_owned(),
            call_timeout: Duration::from_secs(1),
            give_up_after,
        }
    }
}

impl FleetThrottleBuilder {
    /// Lets the fleet hold at most `limit` permits at once.
    pub fn max_concurrent(self, limit: usize) -> Self {
        Self { limits: self.limits.max_concurrent(limit), ..self }
    }

    /// Adds a limit on the fleet's number of requests. A count is at most 2⁵³, and a period is rounded up to a microsecond.
    pub fn rate(self, rate: Rate) -> Self {
        Self { limits: self.limits.rate(rate), ..self }
    }

    /// Adds a limit on the cost of the fleet's requests.
    pub fn budget(self, budget: Rate) -> Self {
        Self { limits: self.limits.budget(budget), ..self }
    }

    /// Adds a budget that counts something of its own.
    pub fn named_budget(self, name: &'static str, budget: Rate) -> Self {
        Self { limits: self.limits.named_budget(name, budget), ..self }
    }

    /// Counts requests [as the server does](ThrottleBuilder::max_transit).
    pub fn max_transit(self, limit: Duration) -> Self {
        Self { max_transit: Some(limit), ..self }
    }

    /// Bounds the requests that wait in this replica, for each key. Waiting only for Redis's answer does not count.
    pub fn max_queue(self, limit: usize) -> Self {
        Self { max_queue: limit, ..self }
    }

    /// Bounds each request's wait, for the limits or for a Redis that is down. Unless it is already known that
    /// the request cannot go, it does wait for one answer from Redis, which takes a few seconds at worst.
    pub fn max_wait(self, limit: Duration) -> Self {
        Self { max_wait: Some(limit), ..self }
    }

    /// Fails requests once the server has done nothing but refuse for this long, [as a local throttle
    /// does](ThrottleBuilder::give_up_after).
    pub fn give_up_after(self, outage: Duration) -> Self {
        Self { give_up_after: Some(outage), ..self }
    }

    /// What the names of its keys and channels in Redis begin with, before a colon. The default is `baton-sync`.
    /// Replicas share a quota only if they have the same prefix.
    ///
    /// A cluster places a Redis key by what is in its first pair of braces, unless that pair is empty. So all the keys of a
    /// throttle named `/users/{id}` are on one node, and a prefix such as `baton-sync{}` spreads them again.
    pub fn key_prefix(self, prefix: impl Into<String>) -> Self {
        Self { key_prefix: prefix.into(), ..self }
    }

    /// How long a call to Redis may take before it counts as lost: from 10 ms to a minute, and a second by default.
    /// Making a connection may take as long again, and needs several round trips.
    pub fn call_timeout(self, limit: Duration) -> Self {
        Self { call_timeout: limit, ..self }
    }

    /// How soon a dead replica's slots come back: from 300 ms to a day, and 10 seconds by default.
    ///
    /// A replica renews its lease three times in that span, so it must not stall for more than two thirds of it.
    /// If three answers in a row take over a third of it, requests fail with an error that names `lease`.
    ///
    /// A dead replica's unanswered requests keep counting in full. They start to expire about a second after their transit
    /// time has passed, or when the lease ends if that is sooner. That is safe if `max_transit` is at most a third of the lease.
    ///
    /// A replica that freezes for longer than its lease counts as dead. When it thaws, it drops the grants that it had not
    /// taken up, and reports the permits that it still holds. Until those end, the fleet may be over its limit on
    /// concurrency, and a request that had yet to leave is counted late.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// While Redis cannot be used, lets requests through `throttle` rather than have them wait.
    ///
    /// Give it one replica's share of the limits. All keys share it, and its own queue is not used. With a
    /// fallback, connecting succeeds even while Redis cannot be reached or takes no writes.
    ///
    /// Until what the fleet had spent stops counting, a replica takes only its share of what was left. When Redis comes
    /// back, requests must pass both Redis and the fallback for `call_timeout` and 400 ms more. With no fallback they wait
    /// that long, if the gap was over a third of the lease. A replica skips this if the record shows that others were using
    /// it all along.
    pub fn fallback(self, throttle: Throttle) -> Self {
        Self { fallback: Some(throttle), ..self }
    }

    /// For [`connect_by`](Self::connect_by) and [`connect_with`](Self::connect_with): a server to hear notices from. In a
    /// cluster any node will do.
    ///
    /// Without notices a replica is still told how long to wait for a rate, but must ask for a slot up to ten times a second.
    pub fn notices_from(self, server: Client) -> Self {
        self.notices_by(move || std::future::ready(Ok(server.clone())))
    }

    /// [`notices_from`](Self::notices_from) whichever server `find` gives. It is asked again whenever the notices stop.
    pub fn notices_by<F>(self, find: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = RedisResult<Client>> + Send + 'static,
    {
        Self { notices: Some(NoticeSource::new(find)), ..self }
    }

    /// Connects to one server, by a URL such as `redis://:password@host/0`, and tries it out.
    ///
    /// The throttle runs one task on the caller's runtime, and is closed if that shuts down.
    pub async fn connect(
        self,
        server: impl IntoConnectionInfo,
    ) -> Result<FleetThrottle, FleetError> {
        let client = Client::open(server).map_err(FleetError::Redis)?;
        let builder = if self.notices.is_some() { self } else { self.notices_from(client.clone()) };
        let link = Link::to(client.clone(), builder.call_timeout);
        upkeep::start(builder.settings()?, link, builder.notices, Some(client)).await
    }

    /// [`connect`](Self::connect) over the connections that `connect` makes. It is called again whenever the last one has
    /// failed, has gone silent, or leads to a server that takes no writes. The [crate's page](crate#sentinel-clusters-and-tls)
    /// shows it with sentinel.
    ///
    /// [`call_timeout`](Self::call_timeout) replaces the response timeout of a `MultiplexedConnection`. Any other timeout of
    /// the redis crate still holds, such as its second for making a connection.
    pub async fn connect_by<C, F>(
        self,
        connect: impl Fn() -> F + Send + Sync + 'static,
    ) -> Result<FleetThrottle, FleetError>
    where
        C: ConnectionLike + Clone + Send + Sync + 'static,
        F: Future<Output = RedisResult<C>> + Send + 'static,
    {
        upkeep::start(self.settings()?, Link::by(connect, self.call_timeout), self.notices, None)
            .await
    }

    /// [`connect`](Self::connect) over a connection that mends itself, such as the redis crate's `ClusterConnection`.
    ///
    /// A `ConnectionManager` does not notice a silent socket, nor a primary that has become a replica, and by default it
    /// gives up on an answer after 500 ms. For a single server, prefer `connect` or [`connect_by`](Self::connect_by).
    pub async fn connect_with(
        self,
        connection: impl ConnectionLike + Clone + Send + Sync + 'static,
    ) -> Result<FleetThrottle, FleetError> {
        self.connect_by(move || std::future::ready(Ok(connection.clone()))).await
    }

    pub(crate) fn settings(&self) -> Result<Settings, FleetError> {
        let invalid = |error: baton_sync::throttle::ConfigError| FleetError::Setting {
            name: error.setting(),
            problem: error.to_string(),
        };
        let local = self.limits.clone().build().map_err(invalid)?;
        if !LEASES.contains(&self.lease) {
            return Err(FleetError::setting("lease", "it must be from 300 ms to a day"));
        }
        if !CALL_TIMEOUTS.contains(&self.call_timeout) {
            return Err(FleetError::setting("call_timeout", "it must be from 10 ms to a minute"));
        }
        let patience =
            self.max_wait.into_iter().fold(Throttle::builder(), ThrottleBuilder::max_wait);
        let patience =
            self.give_up_after.into_iter().fold(patience, ThrottleBuilder::give_up_after);
        let (rates, max_concurrent) = (local.rates(), local.stats().max_concurrent);
        let mut signature = DefaultHasher::new();
        format!("{max_concurrent:?}{rates:?}").hash(&mut signature);
        let random = || RandomState::new().hash_one(std::process::id());
        let measure = |limit, name: &str| Measure { limit, name: name.to_owned() };
        let mut settings = Settings {
            name: self.name.clone(),
            // The length tells where the name ends, whatever it and the key hold.
            root: format!("{}:{}:{}", self.key_prefix, self.name.len(), self.name),
            channels: format!("{}:notices:", self.key_prefix),
            replica: format!("{:016x}", random()),
            signature: format!("{:08x}", signature.finish() as u32),
            max_concurrent,
            measures: vec![measure(Limit::Rate(0), "requests"), measure(Limit::Budget(0), "cost")],
            meters: Vec::new(),
            max_transit: self.max_transit,
            max_queue: self.max_queue,
            max_wait: self.max_wait,
            lease: self.lease,
            call_timeout: self.call_timeout,
            fallback: self.fallback.clone(),
            backoff: Backoff::new(patience, max_concurrent, &rates).map_err(invalid)?,
        };
        for (limit, rate) in rates {
            if let (Limit::NamedBudget(name), None) = (limit, settings.measure_of(limit)) {
                settings.measures.push(measure(limit, &format!("cost:{name}")));
            }
            let measure =
                settings.measure_of(limit).expect("each kind of limit has its measure by now");
            let name = ["rate", "budget"].get(measure).unwrap_or(&"named_budget");
            if rate.count().max(rate.capacity()) > Amounts::MOST {
                return Err(FleetError::setting(name, "Redis cannot count past 2^53"));
            }
            settings.meters.push(Meter { limit, measure, rate });
        }
        Ok(settings)
    }
}

/// It leaves out the server, whose address may hold a password.
impl fmt::Debug for FleetThrottleBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("FleetThrottleBuilder");
        fields
            .field("name", &self.name)
            .field("limits", &self.limits)
            .field("lease", &self.lease)
            .finish_non_exhaustive()
    }
}
