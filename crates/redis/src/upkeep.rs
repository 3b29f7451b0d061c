//! The one task of a fleet throttle: it makes the calls, keeps the heartbeat and hears the notices.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use baton_sync::time::{Clock, Sleep, SystemClock};
use futures_util::future::{BoxFuture, join, select};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use redis::Client;

use crate::heartbeat::Heartbeat;
use crate::link::Link;
use crate::notices::{NoticeSource, Notices};
use crate::replica::{Outgoing, Replica};
use crate::script::Call;
use crate::settings::Settings;
use crate::{FleetError, FleetThrottle};

/// Where the task runs. The redis crate makes the same choice for its connections.
enum Runtime {
    #[cfg(feature = "tokio")]
    Tokio(tokio::runtime::Handle),
    #[cfg(feature = "smol")]
    Smol,
}

impl Runtime {
    fn current() -> Result<Self, FleetError> {
        #[cfg(feature = "tokio")]
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            return Ok(Self::Tokio(runtime));
        }
        #[cfg(feature = "smol")]
        return Ok(Self::Smol);
        #[cfg(not(feature = "smol"))]
        Err(FleetError::setting("connect", "outside a tokio runtime it needs the `smol` feature"))
    }

    fn spawn(self, task: BoxFuture<'static, ()>) {
        match self {
            #[cfg(feature = "tokio")]
            Self::Tokio(runtime) => drop(runtime.spawn(task)),
            #[cfg(feature = "smol")]
            Self::Smol => smol::spawn(task).detach(),
        }
    }
}

struct Upkeep {
    replica: Arc<Replica>,
    link: Arc<Link>,
    heartbeat: Heartbeat,
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        self.replica.stop();
    }
}

/// Tries Redis out, and starts the task. `server` is for the last report, if the runtime ends before that is made.
pub(crate) async fn start(
    settings: Settings,
    link: Link,
    notices: Option<NoticeSource>,
    server: Option<Client>,
) -> Result<FleetThrottle, FleetError> {
    let (runtime, replica, link) =
        (Runtime::current()?, Arc::new(Replica::new(settings, server)), Arc::new(link));
    let throttle = FleetThrottle::new(Arc::clone(&replica));
    let notices = Notices::new(Arc::clone(&replica), Arc::clone(&link), notices);
    let upkeep = Upkeep {
        heartbeat: Heartbeat::new(Arc::clone(&replica), Arc::clone(&link)),
        replica,
        link,
    };
    let subscription = match upkeep.try_out(throttle.record()).await {
        // It waits for this, so that no notice for the first call is missed.
        Ok(()) => notices.subscribe().await,
        Err(error)
            if (error.is_unreachable() || error.refuses_writes())
                && upkeep.replica.settings.fallback.is_some() =>
        {
            upkeep.replica.start_cut_off(error.clone());
            Err(error)
        }
        Err(error) => return Err(error),
    };
    runtime.spawn(Box::pin(async move {
        select(
            pin!(upkeep.make_calls()),
            pin!(join(upkeep.heartbeat.run(), notices.run(subscription))),
        )
        .await;
        upkeep.heartbeat.remove_marker().await;
    }));
    Ok(throttle)
}

impl Upkeep {
    async fn try_out(&self, record: &[u8]) -> Result<(), FleetError> {
        self.link.call(record, &Call::default(), &self.replica.settings, false).await?;
        // That may have written nothing, so it is the marker that shows a server to take no writes. The replica
        // does without a marker that it may not write, or whose node of a cluster is down.
        match self.heartbeat.beat().await {
            Err(error) if error.says("NOPERM") || error.is_unreachable() => Ok(()),
            result => result,
        }
    }

    async fn call(&self, Outgoing { key, call, listens, checks_marker }: Outgoing) {
        let called = self.link.call(&key, &call, &self.replica.settings, listens);
        let result = if checks_marker {
            join(called, self.heartbeat.check_marker()).await.0
        } else {
            called.await
        };
        self.replica.end_call(&key, result, listens);
    }

    /// Ends once the last handle has gone, and Redis has been told so or cannot be.
    async fn make_calls(&self) {
        let (mut calls, mut alarm) = (FuturesUnordered::new(), None::<(Instant, Sleep)>);
        poll_fn(|cx| {
            while let Poll::Ready(Some(())) = calls.poll_next_unpin(cx) {}
            let work = self.replica.take_due_work(cx.waker());
            if work.is_over {
                return Poll::Ready(());
            }
            // A new call is first polled at the next turn, which also lets other tasks run.
            let mut has_more = !work.calls.is_empty();
            calls.extend(work.calls.into_iter().map(|call| self.call(call)));
            if let Some(next) =
                work.next.filter(|&next| alarm.as_ref().is_none_or(|alarm| next < alarm.0))
            {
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
