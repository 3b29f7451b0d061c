//! A fleet throttle's settings.

use std::fmt;
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use baton_sync::throttle::{Limit, ThrottleBuilder};
use baton_sync::{Rate, Throttle};
use redis::aio::ConnectionLike;
use redis::{Client, IntoConnectionInfo};

use crate::link::Link;
use crate::replica::Replica;
use crate::script::Call;
use crate::settings::{Amounts, Measure, Meter, Settings};
use crate::upkeep::{Runtime, Upkeep};
use crate::{FleetError, FleetThrottle};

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
    notices_from: Option<Client>,
}

impl FleetThrottleBuilder {
    pub(crate) fn new(name: String) -> Self {
        let (limits, max_transit, max_wait, fallback, notices_from) = Default::default();
        Self {
            name,
            limits,
            max_transit,
            max_queue: usize::MAX,
            max_wait,
            lease: Duration::from_secs(10),
            fallback,
            notices_from,
        }
    }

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

    /// Bounds each request's wait, for the limits or for a Redis that is down. It does always wait for one
    /// answer from Redis, which takes a few seconds at worst.
    pub fn max_wait(self, limit: Duration) -> Self {
        Self { max_wait: Some(limit), ..self }
    }

    /// How soon a dead replica's slots come back: from 300 ms to a day, and 10 seconds by default.
    ///
    /// A replica renews its lease three times in that span, so it must not stall for more than two thirds of it.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// While Redis cannot be used, lets requests through `throttle` rather than have them wait.
    ///
    /// Give it one replica's share of the limits. All keys share it, and its own queue is not used.
    pub fn fallback(self, throttle: Throttle) -> Self {
        Self { fallback: Some(throttle), ..self }
    }

    /// For [`connect_with`](Self::connect_with): a server to hear notices from. In a cluster any node will do, and
    /// under sentinel any replica.
    pub fn notices_from(self, server: Client) -> Self {
        Self { notices_from: Some(server), ..self }
    }

    /// Connects to one server, by a URL such as `redis://:password@host/0`, and tries it out.
    ///
    /// The throttle runs one task on the caller's runtime, and is closed if that shuts down.
    pub async fn connect(
        self,
        server: impl IntoConnectionInfo,
    ) -> Result<FleetThrottle, FleetError> {
        let client = Client::open(server).map_err(FleetError::Redis)?;
        Self { notices_from: self.notices_from.or(Some(client.clone())), ..self }
            .start(Link::to(client))
            .await
    }

    /// [`connect`](Self::connect) over a connection that mends itself, such as the redis crate's `ConnectionManager`
    /// or `ClusterConnection`.
    ///
    /// Give [`notices_from`](Self::notices_from) too. Without it a replica is still told how long to wait for a
    /// rate, but must ask for a slot up to ten times a second.
    pub async fn connect_with(
        self,
        connection: impl ConnectionLike + Clone + Send + Sync + 'static,
    ) -> Result<FleetThrottle, FleetError> {
        self.start(Link::over(connection)).await
    }

    async fn start(self, link: Link) -> Result<FleetThrottle, FleetError> {
        let (runtime, replica) = (Runtime::current()?, Arc::new(Replica::new(self.settings()?)));
        let throttle = FleetThrottle::new(Arc::clone(&replica), &self.name);
        link.call(throttle.record(), &Call::default(), &replica.settings, false).await?;
        runtime.spawn(Box::pin(Upkeep::new(replica, link, self.notices_from).await.run()));
        Ok(throttle)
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
        let (rates, max_concurrent) = (local.rates(), local.stats().max_concurrent);
        let mut signature = DefaultHasher::new();
        format!("{max_concurrent:?}{rates:?}").hash(&mut signature);
        let random = || RandomState::new().hash_one(std::process::id());
        let measure = |limit, name: &str| Measure { limit, name: name.to_owned() };
        let mut settings = Settings {
            replica: format!("{:016x}", random()),
            signature: format!("{:08x}", signature.finish() as u32),
            max_concurrent,
            measures: vec![measure(Limit::Rate(0), "requests"), measure(Limit::Budget(0), "cost")],
            meters: Vec::new(),
            max_transit: self.max_transit,
            max_queue: self.max_queue,
            max_wait: self.max_wait,
            lease: self.lease,
            fallback: self.fallback.clone(),
        };
        for (limit, rate) in rates {
            if let (Limit::NamedBudget(name), None) = (limit, settings.measure_of(limit)) {
                settings.measures.push(measure(limit, &format!("cost:{name}")));
            }
            let measure =
                settings.measure_of(limit).expect("each kind of limit has its measure by now");
            let name = ["rate", "budget"].get(measure).unwrap_or(&"named_budget");
            if rate.is_even() {
                let problem = "a fleet cannot keep to `evenly()`; give the rate a small `burst`";
                return Err(FleetError::setting(name, problem));
            }
            if rate.count().max(rate.capacity()) > Amounts::MOST {
                return Err(FleetError::setting(name, "Redis cannot count past 2^53"));
            }
            settings.meters.push(Meter { measure, rate });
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
