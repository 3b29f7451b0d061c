//! What users hold.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use crate::FleetError;
use crate::key::Key;
use crate::lane::{Lane, Turn};
use crate::replica::{FleetStats, Replica};

/// A throttle whose limits are shared by everyone who connects to one Redis under one name. Clones share one replica.
///
/// Each replica lets its own requests through in order, and busy replicas take turns. See the [crate's page](crate).
///
/// # When Redis loses data
///
/// Each replica renews a small key of its own every second, its marker. If that is gone, the replica restores what it holds
/// and the usage that it last saw, which then counts for a whole period more. With the default settings it holds back
/// meanwhile for 1.4 s, or 3.5 s with `max_concurrent`, unless an outage has just had it on its fallback. A replica that
/// started meanwhile knows of no loss, and can take a burst if it calls first.
///
/// If only some records are lost, by eviction or with one node of a cluster, the first replica that remembers such a record
/// holds everyone back on that key, and each restores its part at its next call. A replica that was idle on that key and
/// calls first may take slots that another holds.
///
/// # With baton-sync-http
///
/// `count_tokens()` counts on no more tokens than the server's headers show, less a tenth of the budget, which leaves room
/// for other replicas' calls. A provider that does not refund unused tokens may refuse a few calls before its headers show
/// that. Other counts in headers matter only when they say that nothing is left, which pauses the fleet.
///
/// With no `max_transit`, a request's transit time is estimated, up to two seconds or a third of the lease. A refusal by
/// `ShedLayer` costs one script, or none if the caller is already known to be over a rate.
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

impl FleetThrottle {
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
    /// After [`connect`](crate::FleetThrottleBuilder::connect), a tokio runtime that shuts down tells Redis by itself. Any other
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

impl fmt::Debug for FleetThrottle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("FleetThrottle");
        fields
            .field("record", &String::from_utf8_lossy(&self.record))
            .field("stats", &self.stats())
            .finish()
    }
}
