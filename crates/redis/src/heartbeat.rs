//! Knowing, once for the whole replica, whether Redis can be reached and whether it has lost its data.
//!
//! Each replica keeps one key of its own alive, its marker. If that is gone, the records probably are too.

use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::time::{SystemClock, timeout};
use futures_util::future::join;

use crate::FleetError;
use crate::link::Link;
use crate::replica::Replica;
use crate::settings::{RETRY, Settings};

const INTERVAL: Duration = Duration::from_secs(1);

/// A marker lasts for three leases, within these bounds.
const MARKER_LIFE: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(30));

pub(crate) struct Heartbeat {
    replica: Arc<Replica>,
    link: Arc<Link>,
    marker: String,
}

fn marker_life(settings: &Settings) -> Duration {
    (3 * settings.lease).clamp(MARKER_LIFE.0, MARKER_LIFE.1).max(5 * settings.call_timeout)
}

impl Heartbeat {
    pub(crate) fn new(replica: Arc<Replica>, link: Arc<Link>) -> Self {
        let marker = format!("{}#{}", replica.settings.root, replica.settings.replica);
        Self { replica, link, marker }
    }

    /// Renews the marker, or makes it.
    pub(crate) async fn beat(&self) -> Result<(), FleetError> {
        let mut set = redis::cmd("SET");
        set.arg(&self.marker)
            .arg(1)
            .arg("PX")
            .arg(marker_life(&self.replica.settings).as_millis() as u64);
        if self.replica.has_marker() {
            if self.link.run::<Option<String>>(set.clone().arg("XX").clone()).await?.is_some() {
                return Ok(());
            }
            // Before the marker is back, so that no call finds it there and takes all for well.
            self.replica.lose_marker();
        }
        self.link.run::<()>(set).await?;
        self.replica.gain_marker();
        Ok(())
    }

    /// Never ends.
    pub(crate) async fn run(&self) {
        loop {
            let interval = if self.replica.is_cut_off() { RETRY } else { INTERVAL };
            _ = timeout(SystemClock, interval, self.replica.beats_wanted.notified()).await;
            let began = Instant::now();
            let (beat, has_reached_record) = join(self.beat(), self.probe_record()).await;
            self.replica.end_beat(began, beat.err(), has_reached_record);
        }
    }

    /// In a cluster it may be only the marker's node that is down, which is no outage. So while there is doubt, this
    /// says whether a record's node answers.
    async fn probe_record(&self) -> bool {
        let Some(record) = self.replica.record_to_probe() else { return false };
        self.link.run::<()>(redis::cmd("GET").arg(&*record).clone()).await.is_ok()
    }

    /// For a call that cannot tell a lost record from a new one. It is to be sent just behind that call.
    ///
    /// In a cluster the marker's node may be down while the record's is not, so a check that fails is passed over.
    pub(crate) async fn check_marker(&self) {
        let marker =
            self.link.run::<Option<String>>(redis::cmd("GET").arg(&self.marker).clone()).await;
        if matches!(marker, Ok(None)) {
            self.replica.lose_marker();
        }
    }

    pub(crate) async fn remove_marker(&self) {
        _ = self.link.run::<()>(redis::cmd("DEL").arg(&self.marker).clone()).await;
    }
}
