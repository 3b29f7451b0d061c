//! Hearing when to call.
//!
//! A subscription can die without a word, be at the wrong server, or be forbidden. So a replica keeps publishing to its
//! own channel, and counts as listening only while it hears itself.

use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::time::{Clock, SystemClock, timeout};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use redis::aio::PubSubStream;
use redis::{Client, RedisResult};

use crate::health::Hearing;
use crate::link::Link;
use crate::replica::Replica;
use crate::script::read_notice;
use crate::settings::RETRY;
use crate::{FleetError, redact};

/// How often a replica checks that it hears itself.
const CHECK: Duration = Duration::from_secs(2);

/// The longest between two attempts to subscribe, and the time between two that Redis has forbidden.
const LONGEST_RETRY: Duration = Duration::from_secs(5);
const RETRY_IF_FORBIDDEN: Duration = Duration::from_secs(60);

/// What a replica sends itself. It is no notice, as it has no space.
const ECHO: &str = "echo";

/// Finds the server to subscribe at.
#[derive(Clone)]
pub(crate) struct NoticeSource(
    Arc<dyn Fn() -> BoxFuture<'static, RedisResult<Client>> + Send + Sync>,
);

impl NoticeSource {
    pub(crate) fn new<F>(find: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = RedisResult<Client>> + Send + 'static,
    {
        Self(Arc::new(move || find().boxed()))
    }
}

pub(crate) struct Notices {
    replica: Arc<Replica>,
    link: Arc<Link>,
    source: Option<NoticeSource>,
    channel: String,
}

impl Notices {
    pub(crate) fn new(
        replica: Arc<Replica>,
        link: Arc<Link>,
        source: Option<NoticeSource>,
    ) -> Self {
        let channel = format!("{}{}", replica.settings.channels, replica.settings.replica);
        Self { replica, link, source, channel }
    }

    /// Gives `None` if there is no server to subscribe at.
    pub(crate) async fn subscribe(&self) -> Result<Option<PubSubStream>, FleetError> {
        let subscribed = self.try_to_subscribe().await;
        match &subscribed {
            Ok(Some(_)) => self.replica.set_hearing(Hearing::Listening, None),
            Ok(None) => self.replica.set_hearing(Hearing::Deaf, None),
            Err((hearing, error)) => self.replica.set_hearing(*hearing, Some(error)),
        }
        subscribed.map_err(|(_, error)| error)
    }

    async fn try_to_subscribe(&self) -> Result<Option<PubSubStream>, (Hearing, FleetError)> {
        // A replica that may not publish opens no second connection.
        let hearing =
            |error: &FleetError| if is_forbidden(error) { Hearing::Mute } else { Hearing::Deaf };
        self.publish().await.map_err(|error| (hearing(&error), error))?;
        let Some(NoticeSource(find)) = &self.source else { return Ok(None) };
        let subscribe = async {
            let connect = async { find().await?.get_async_pubsub().await };
            let mut connection = connect.await.map_err(redact::of_handshake)?;
            connection.subscribe(&self.channel).await.map(|()| connection.into_on_message())
        };
        let subscribed = self.link.in_time(subscribe).await.map_err(FleetError::from_redis);
        let mut messages = subscribed.map_err(|error| (Hearing::Deaf, error))?;
        self.hear_echo(&mut messages).await.map_err(|error| (Hearing::Deaf, error))?;
        Ok(Some(messages))
    }

    /// Carries on from a first attempt to subscribe, and never ends.
    pub(crate) async fn run(self, mut attempt: Result<Option<PubSubStream>, FleetError>) {
        let mut retry = RETRY;
        loop {
            let began = Instant::now();
            let wait = match attempt {
                Ok(None) => RETRY_IF_FORBIDDEN,
                Ok(Some(messages)) => {
                    let error = self.listen(messages).await;
                    self.replica.set_hearing(Hearing::Deaf, Some(&error));
                    retry = if began.elapsed() > CHECK { RETRY } else { retry };
                    retry
                }
                Err(error) if is_forbidden(&error) => RETRY_IF_FORBIDDEN,
                Err(_) => retry,
            };
            retry = (2 * retry).min(LONGEST_RETRY);
            SystemClock.sleep_until(Instant::now() + wait).await;
            attempt = self.subscribe().await;
        }
    }

    /// Returns why the notices have stopped.
    async fn listen(&self, mut messages: PubSubStream) -> FleetError {
        loop {
            let quiet = timeout(SystemClock, CHECK, self.until_echo(&mut messages)).await;
            let checked = match quiet {
                Ok(heard) => heard.map_err(FleetError::from_redis),
                Err(_) => self.hear_echo(&mut messages).await,
            };
            if let Err(error) = checked {
                return error;
            }
        }
    }

    async fn publish(&self) -> Result<(), FleetError> {
        self.link.run(redis::cmd("PUBLISH").arg(&self.channel).arg(ECHO).clone()).await
    }

    async fn hear_echo(&self, messages: &mut PubSubStream) -> Result<(), FleetError> {
        let heard = async {
            self.link.in_time(self.until_echo(messages)).await.map_err(FleetError::from_redis)
        };
        futures_util::future::try_join(self.publish(), heard).await.map(drop)
    }

    /// Acts on notices until it hears itself.
    async fn until_echo(&self, messages: &mut PubSubStream) -> RedisResult<()> {
        while let Some(message) = messages.next().await {
            let Some((wait, key)) = read_notice(message.get_payload_bytes()) else { return Ok(()) };
            self.replica.with_lane(&key.into(), |lane, turn| lane.hear_notice(wait, turn));
        }
        Err(std::io::Error::from(std::io::ErrorKind::ConnectionAborted).into())
    }
}

/// Redis answers so if the user lacks the right, or the command has been taken away.
fn is_forbidden(error: &FleetError) -> bool {
    error.says("NOPERM") || error.says("ERR")
}
