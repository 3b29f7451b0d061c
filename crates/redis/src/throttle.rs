//! What users hold.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use baton_sync::throttle::limiter::{Admitting, Backend, Limiter, RequestOptions};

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
    /// Whether its last calls to Redis have failed.
    pub is_cut_off: bool,
}

impl FleetThrottle {
    /// Starts from no limits. `name` may hold any characters.
    pub fn builder(name: impl Into<String>) -> FleetThrottleBuilder {
        FleetThrottleBuilder::new(name.into())
    }

    pub(crate) fn new(replica: Arc<Replica>, name: &str) -> Self {
        // The length tells where the name ends, whatever it and the key hold.
        let root = Key::from(format!("baton-sync:{}:{name}", name.len()).into_bytes());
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

    /// Waits for leave to make a request of cost 1. The future borrows nothing.
    pub fn acquire(&self) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.acquire_with_cost(1)
    }

    /// Waits for leave to make one request that counts `cost` against each unnamed budget.
    pub fn acquire_with_cost(
        &self,
        cost: u64,
    ) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.request().cost(cost).into_future()
    }

    /// Asks Redis once, and is refused with [`NotReady`](baton_sync::ThrottleError::NotReady) rather than wait.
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
    /// A process that exits without this leaves its last slots to their lease.
    pub async fn idle(&self) {
        poll_fn(|cx| self.replica().poll_idle(cx)).await;
    }

    /// What this replica is doing. It does not ask Redis.
    pub fn stats(&self) -> FleetStats {
        self.replica().stats(&self.record)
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

    fn admit_boxed<'a>(
        self,
        options: &RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        let request = FleetRequest { throttle: self, options: options.clone() };
        Box::pin(async move { Ok(Box::new(request.admit(false, backend).await??) as _) })
    }

    fn hint(&self) -> Option<Duration> {
        self.with_lane(|lane, turn| lane.wait_hint(turn.now))
    }
}

impl Limiter for FleetThrottle {
    fn admit<'a>(
        &'a self,
        (): &'a (),
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        self.clone().admit_boxed(options, backend)
    }

    fn wait_hint(&self, (): &(), _: &RequestOptions) -> Option<Duration> {
        self.hint()
    }

    fn has_closed(&self) -> bool {
        self.is_closed()
    }
}

impl Limiter<String> for FleetThrottle {
    fn admit<'a>(
        &'a self,
        key: &'a String,
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        self.key(key).admit_boxed(options, backend)
    }

    fn wait_hint(&self, key: &String, _: &RequestOptions) -> Option<Duration> {
        self.key(key).hint()
    }

    fn has_closed(&self) -> bool {
        self.is_closed()
    }
}

impl fmt::Debug for FleetThrottle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("FleetThrottle");
        fields
            .field("record", &String::from_utf8_lossy(&self.record))
            .field("stats", &self.stats())
            .finish()
    }
}
