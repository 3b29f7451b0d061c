//! The way to Redis: running the script, and hearing notices.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use baton_sync::Mutex;
use baton_sync::time::{SystemClock, timeout};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::{
    AsyncConnectionConfig, Client, Cmd, ErrorKind, RedisError, RedisResult, ServerErrorKind,
};

use crate::FleetError;
use crate::script::{self, Call, Reply, SOURCE};
use crate::settings::Settings;

/// A call that takes longer counts as lost. Making a connection may take as long again.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

/// The longest between two attempts to reach a Redis that is down.
pub(crate) const RETRY: Duration = Duration::from_millis(200);

static SHA: LazyLock<String> = LazyLock::new(|| redis::Script::new(SOURCE).get_hash().to_owned());

type Run = dyn Fn(Cmd) -> BoxFuture<'static, RedisResult<Vec<i64>>> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Link(Arc<Run>);

async fn patiently<T>(future: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    let timed_out =
        |_| Err(std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer in a second").into());
    timeout(SystemClock, PATIENCE, future).await.unwrap_or_else(timed_out)
}

enum Line {
    Unmade,
    Up(Arc<MultiplexedConnection>),
    /// Every key shares a failure for a while, so that an outage is not met with an attempt for each.
    Down {
        error: RedisError,
        until: Instant,
    },
}

impl Line {
    async fn connection(&mut self, client: &Client) -> RedisResult<Arc<MultiplexedConnection>> {
        match self {
            Self::Up(connection) => return Ok(Arc::clone(connection)),
            Self::Down { error, until } if Instant::now() < *until => return Err(error.clone()),
            _ => {}
        }
        let config = AsyncConnectionConfig::new().set_response_timeout(None);
        let made = client.get_multiplexed_async_connection_with_config(&config).await.map(Arc::new);
        *self = match made.clone() {
            Ok(connection) => Self::Up(connection),
            Err(error) => Self::Down { error, until: Instant::now() + RETRY / 2 },
        };
        made
    }
}

impl Link {
    /// Over a connection that mends itself.
    pub(crate) fn over(connection: impl ConnectionLike + Clone + Send + Sync + 'static) -> Self {
        Self(Arc::new(move |command| {
            let mut connection = connection.clone();
            async move { patiently(command.query_async(&mut connection)).await }.boxed()
        }))
    }

    /// Over a connection of its own, made again after any failure, since a server that was demoted is no better than one that is gone.
    pub(crate) fn to(client: Client) -> Self {
        let shared = Arc::new((client, Mutex::new(Line::Unmade)));
        Self(Arc::new(move |command| {
            let shared = Arc::clone(&shared);
            let run = async move {
                let (client, line) = &*shared;
                let connect = async { line.lock().await.connection(client).await };
                let connection = patiently(connect).await?;
                let result = patiently(command.query_async(&mut (*connection).clone())).await;
                if result.as_ref().is_err_and(|error| !is_unknown_script(error)) {
                    let mut line = line.lock().await;
                    if matches!(&*line, Line::Up(current) if Arc::ptr_eq(current, &connection)) {
                        *line = Line::Unmade;
                    }
                }
                result
            };
            run.boxed()
        }))
    }

    /// A server forgets its scripts when it restarts or is told to. Sending the source teaches it again.
    pub(crate) async fn call(
        &self,
        key: &[u8],
        call: &Call,
        settings: &Settings,
        listens: bool,
    ) -> Result<Reply, FleetError> {
        let run = |name, script: &str| {
            let mut command = redis::cmd(name);
            call.write_arguments(command.arg(script).arg(1).arg(key), settings, listens);
            self.0(command)
        };
        let numbers = match run("EVALSHA", &SHA).await {
            Err(error) if is_unknown_script(&error) => run("EVAL", SOURCE).await,
            result => result,
        };
        Reply::read(&numbers.map_err(FleetError::from_redis)?)
            .ok_or(FleetError::Format { version: None })
    }
}

fn is_unknown_script(error: &RedisError) -> bool {
    error.kind() == ErrorKind::Server(ServerErrorKind::NoScript)
}

pub(crate) enum Heard {
    /// Whether notices get through from now on.
    Listening(bool),
    Notice {
        key: Vec<u8>,
        wait: Duration,
    },
}

/// Subscribes to a replica's notices, and again whenever the connection is lost. It never ends.
pub(crate) fn listen(client: Client, replica: &str) -> BoxStream<'static, Heard> {
    let channel = script::channel(replica);
    let attempts = stream::iter(0u64..).then(move |attempt| {
        let (client, channel) = (client.clone(), channel.clone());
        async move {
            if attempt > 0 {
                _ = timeout(SystemClock, RETRY, std::future::pending::<()>()).await;
            }
            let subscribed = patiently(async {
                let mut connection = client.get_async_pubsub().await?;
                connection.subscribe(channel).await.map(|()| connection.into_on_message())
            });
            let notices = subscribed.await.ok().map(|messages| {
                let notice = |message: redis::Msg| {
                    let notice = script::read_notice(message.get_payload_bytes());
                    std::future::ready(
                        notice.map(|(wait, key)| Heard::Notice { key: key.to_vec(), wait }),
                    )
                };
                stream::iter([Heard::Listening(true)]).chain(messages.filter_map(notice))
            });
            stream::iter(notices).flatten().chain(stream::iter([Heard::Listening(false)]))
        }
    });
    attempts.flatten().boxed()
}
