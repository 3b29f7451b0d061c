//! The one task of a fleet throttle: it makes the calls, renews the leases and hears the notices.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use baton_sync::time::{Clock, Sleep, SystemClock};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream, FuturesUnordered};
use futures_util::{FutureExt, StreamExt};
use redis::Client;

use crate::FleetError;
use crate::lane::after;
use crate::link::{Heard, Link, listen};
use crate::replica::Replica;

/// Where the task runs. The redis crate makes the same choice for its connections.
pub(crate) enum Runtime {
    #[cfg(feature = "tokio")]
    Tokio(tokio::runtime::Handle),
    #[cfg(feature = "smol")]
    Smol,
}

impl Runtime {
    pub(crate) fn current() -> Result<Self, FleetError> {
        #[cfg(feature = "tokio")]
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            return Ok(Self::Tokio(runtime));
        }
        #[cfg(feature = "smol")]
        return Ok(Self::Smol);
        #[cfg(not(feature = "smol"))]
        Err(FleetError::setting("connect", "outside a tokio runtime it needs the `smol` feature"))
    }

    pub(crate) fn spawn(self, task: BoxFuture<'static, ()>) {
        match self {
            #[cfg(feature = "tokio")]
            Self::Tokio(runtime) => drop(runtime.spawn(task)),
            #[cfg(feature = "smol")]
            Self::Smol => smol::spawn(task).detach(),
        }
    }
}

pub(crate) struct Upkeep {
    replica: Arc<Replica>,
    link: Link,
    notices_from: Option<Client>,
    notices: BoxStream<'static, Heard>,
    listens: bool,
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        self.replica.stop();
    }
}

impl Upkeep {
    /// Waits for the first attempt to subscribe, so that no notice for the first call is missed.
    pub(crate) async fn new(
        replica: Arc<Replica>,
        link: Link,
        notices_from: Option<Client>,
    ) -> Self {
        let mut upkeep = Self {
            replica,
            link,
            notices_from,
            notices: stream::pending().boxed(),
            listens: false,
        };
        upkeep.listen_afresh();
        if upkeep.notices_from.is_some() {
            upkeep.listens = matches!(upkeep.notices.next().await, Some(Heard::Listening(true)));
        }
        upkeep
    }

    fn listen_afresh(&mut self) {
        if let Some(client) = &self.notices_from {
            (self.notices, self.listens) =
                (listen(client.clone(), &self.replica.settings.replica), false);
        }
    }

    fn hear(&mut self, heard: Heard) {
        match heard {
            Heard::Notice { key, wait } => self
                .replica
                .with_lane(&key.into(), |lane, turn| lane.call_by(after(turn.now, wait))),
            // Notices may have been missed, and Redis may have restarted empty.
            Heard::Listening(listens) if listens != self.listens => {
                self.listens = listens;
                self.replica.with_each_lane(|lane, turn| {
                    if listens || !lane.is_idle() {
                        lane.call_by(turn.now);
                    }
                });
            }
            Heard::Listening(_) => {}
        }
    }

    pub(crate) async fn run(mut self) {
        let (mut calls, mut alarm) = (FuturesUnordered::new(), None::<(Instant, Sleep)>);
        poll_fn(|cx| {
            while let Poll::Ready(Some(heard)) = self.notices.poll_next_unpin(cx) {
                self.hear(heard);
            }
            while let Poll::Ready(Some(has_timed_out)) = calls.poll_next_unpin(cx) {
                // A link that has gone silent takes the subscription with it, and says nothing.
                if has_timed_out && self.listens {
                    self.listen_afresh();
                    cx.waker().wake_by_ref();
                }
            }
            let agenda = self.replica.work_through_agenda(cx.waker());
            if agenda.is_over {
                return Poll::Ready(());
            }
            // A new call is first polled at the next turn, which also lets other tasks run.
            let mut has_more = !agenda.calls.is_empty();
            for (key, call) in agenda.calls {
                let (replica, link, listens) = (Arc::clone(&self.replica), self.link.clone(), self.listens);
                calls.push(async move {
                    let result = link.call(&key, &call, &replica.settings, listens).await;
                    let has_timed_out = matches!(&result, Err(FleetError::Unreachable(error)) if error.is_timeout());
                    replica.with_lane(&key, |lane, turn| lane.end_call(result, listens, turn));
                    has_timed_out
                });
            }
            if let Some(next) = agenda.next.filter(|&next| alarm.as_ref().is_none_or(|alarm| next < alarm.0)) {
                alarm = Some((next, SystemClock.sleep_until(next)));
            }
            has_more |= alarm.take_if(|alarm| alarm.1.poll_unpin(cx).is_ready()).is_some();
            if has_more {
                cx.waker().wake_by_ref();
            }
            Poll::Pending
        })
        .await;
    }
}
