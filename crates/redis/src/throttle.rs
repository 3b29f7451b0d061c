//! What users hold.

use std::fmt;
use std::future::poll_fn;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use baton_sync::throttle::limiter::{Admitting, Backend, Balance, Limiter, RequestOptions};

use crate::lane::{Lane, Turn};
use crate::replica::{Key, Replica};
use crate::{FleetError, FleetPermit, FleetRequest, FleetThrottleBuilder};

/// A throttle whose limits are shared by everyone who connects to one Redis under one name. Clones share one replica.
///
/// Each replica lets its own requests through in order, and busy replicas take turns. See the [crate's page](crate).
///
/// # Cancel safety
///
/// Dropping any of its futures before it is let through is charged nothing and leaks no slot, even if Redis has
/// already been asked. One that is kept but not polled holds its grant for a tenth of a second.
#[derive(Clone)]
pub struct FleetThrottle {
    owner: Arc<Owner>,
    /// The key of the record that has no key of the user's, and of this handle's.
    root: Key,
    record: Key,
}

/// The upkeep ends once the last of these has gone.
struct Owner(Arc<Replica>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

/// A snapshot of one replica's part, for one key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FleetStats {
    /// Permits held or granted now.
    pub in_flight: usize,
    /// Requests waiting now.
    pub queued: usize,
    /// Whether its last calls to Redis have failed. [`FleetThrottle::failure`] says why.
    pub is_cut_off: bool,
    /// Whether its fallback therefore stands in for Redis.
    pub is_on_fallback: bool,
    /// Whether notices get through to it. If not, it asks again and again for a slot that it waits for.
    pub hears_notices: bool,
}

impl FleetThrottle {
    /// Starts from no limits. `name` may hold any characters.
    pub fn builder(name: impl Into<String>) -> FleetThrottleBuilder {
        FleetThrottleBuilder::new(name.into())
    }

    pub(crate) fn new(replica: Arc<Replica>) -> Self {
        let root = Key::from(replica.settings.root.as_bytes());
        Self { owner: Arc::new(Owner(replica)), record: Arc::clone(&root), root }
    }

    /// The throttle for `key`, such as a host or a tenant. Each key has the limits to itself, and so has no key.
    /// It shares this one's connection, and its own `key` replaces this one.
    #[must_use]
    pub fn key(&self, key: impl AsRef<[u8]>) -> Self {
        Self { record: [&self.root[..], b":", key.as_ref()].concat().into(), ..self.clone() }
    }

    /// Starts a request, to be given costs or a priority.
    pub fn request(&self) -> FleetRequest {
        FleetRequest { throttle: self.clone(), options: RequestOptions::default() }
    }

    /// Waits for permission to make a request of cost 1. The future borrows nothing.
    pub fn acquire(&self) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.acquire_with_cost(1)
    }

    /// Waits for permission to make one request that counts `cost` against each unnamed budget.
    pub fn acquire_with_cost(
        &self,
        cost: u64,
    ) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.request().cost(cost).into_future()
    }

    /// Asks Redis once, unless the answer is already known, and is refused with [`NotReady`](baton_sync::ThrottleError::NotReady) rather than wait.
    pub fn try_acquire(
        &self,
    ) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.request().try_acquire()
    }

    /// Waits for a permit of cost 1, calls `make`, and holds the permit while its future runs.
    pub fn run_with<M: FnOnce() -> F, F: IntoFuture>(
        &self,
        make: M,
    ) -> impl Future<Output = Result<F::Output, FleetError>> + use<M, F> {
        self.request().run_with(make)
    }

    /// Lets nobody in the fleet through for `duration`. It holds here at once, and for the others within a round
    /// trip. It never shortens an earlier pause.
    pub fn pause_for(&self, duration: Duration) {
        self.with_lane(|lane, turn| lane.pause_for(duration, turn));
    }

    /// Refuses everyone who waits in this replica, now or later, for any key. Permits already held stay valid.
    pub fn close(&self) {
        self.replica().close();
    }

    /// Whether [`close`](Self::close) has been called, or the runtime that it connected on has shut down.
    pub fn is_closed(&self) -> bool {
        self.replica().is_closed()
    }

    /// Waits until this replica holds nothing for any key, and Redis has been told so or cannot be reached.
    ///
    /// After [`connect`](FleetThrottleBuilder::connect), a tokio runtime that shuts down tells Redis by itself. Any other
    /// process that exits without this leaves its last slots to their lease.
    pub async fn idle(&self) {
        poll_fn(|cx| self.replica().poll_idle(cx)).await;
    }

    /// What this replica is doing. It does not ask Redis.
    pub fn stats(&self) -> FleetStats {
        self.replica().stats(&self.record)
    }

    /// Why Redis cannot be used for this key at present, if it cannot.
    pub fn failure(&self) -> Option<FleetError> {
        self.replica().failure(&self.record)
    }

    pub(crate) fn replica(&self) -> &Replica {
        &self.owner.0
    }

    pub(crate) fn record(&self) -> &Key {
        &self.record
    }

    pub(crate) fn with_lane<O>(&self, step: impl FnOnce(&mut Lane, &mut Turn<'_>) -> O) -> O {
        self.replica().with_lane(&self.record, step)
    }
}

/// Implements `Limiter` for one type of key, given the handle for such a key.
macro_rules! limiter_for {
    ($(#[$doc:meta])* $key:ty, $for_key:expr) => {
        $(#[$doc])*
        impl Limiter<$key> for FleetThrottle {
            fn admit<'a>(
                &'a self,
                key: &'a $key,
                options: &'a RequestOptions,
                backend: &'a mut (dyn Backend + Send),
            ) -> Admitting<'a> {
                let request = FleetRequest { throttle: $for_key(self, key), options: options.clone() };
                Box::pin(async move { Ok(Box::new(request.admit(false, backend).await??) as _) })
            }

            fn wait_hint(&self, key: &$key, _: &RequestOptions) -> Option<Duration> {
                $for_key(self, key).with_lane(|lane, turn| lane.wait_hint(turn.now))
            }

            fn knows_key(&self, key: &$key) -> bool {
                self.replica().has_lane($for_key(self, key).record())
            }

            fn key_fullness(&self, options: &RequestOptions) -> Option<f64> {
                let (lanes, most) = (self.replica().lane_count(), options.max_keys?);
                Some(if lanes < most { lanes as f64 / most as f64 } else { 1.0 })
            }

            fn balances(&self, key: &$key, options: &RequestOptions) -> Vec<Balance> {
                let cost = self.replica().settings.cost_of(options).unwrap_or_default();
                $for_key(self, key).with_lane(|lane, turn| lane.balances(&cost, turn))
            }

            fn has_closed(&self) -> bool {
                self.is_closed()
            }
        }
    };
}

limiter_for!((), |throttle: &Self, _| throttle.clone());
limiter_for!(String, Self::key);
limiter_for!(
    /// The key is the address as text.
    IpAddr,
    |throttle: &Self, address: &IpAddr| throttle.key(address.to_string())
);

impl fmt::Debug for FleetThrottle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("FleetThrottle");
        fields
            .field("record", &String::from_utf8_lossy(&self.record))
            .field("stats", &self.stats())
            .finish()
    }
}
