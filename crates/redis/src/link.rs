//! The way to Redis: one connection, which is made again when it is no good any more.

use std::any::Any;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use baton_sync::Mutex;
use baton_sync::time::{SystemClock, timeout};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::{
    AsyncConnectionConfig, Client, Cmd, ErrorKind, FromRedisValue, RedisError, RedisResult,
    ServerErrorKind, Value,
};

use crate::script::{Call, Reply, SOURCE};
use crate::settings::{RETRY, Settings};
use crate::{FleetError, redact};

/// A server that is reached and is of no use, as when it is read-only, is connected to again no sooner than this.
const RECONSIDER: Duration = Duration::from_secs(1);

static SHA: LazyLock<String> = LazyLock::new(|| redis::Script::new(SOURCE).get_hash().to_owned());

/// Runs a command on one connection.
type Connection = Arc<dyn Fn(Cmd) -> BoxFuture<'static, RedisResult<Value>> + Send + Sync>;

pub(crate) struct Link {
    connect: Box<dyn Fn() -> BoxFuture<'static, RedisResult<Connection>> + Send + Sync>,
    /// With the last time that a connection was given up for leading to the wrong server.
    state: Mutex<(State, Option<Instant>)>,
    timeout: Duration,
}

enum State {
    Unmade,
    Up(Connection),
    /// Every call shares a failure for a while, so that an outage is not met with an attempt for each.
    Down {
        error: RedisError,
        until: Instant,
    },
}

pub(crate) fn timed_out() -> RedisError {
    std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer within `call_timeout`").into()
}

/// The command that runs the script. A server forgets its scripts when it restarts or is told to, and sending
/// the source teaches it again.
pub(crate) fn script_command(
    with_source: bool,
    key: &[u8],
    call: &Call,
    settings: &Settings,
    listens: bool,
) -> Cmd {
    let (name, script) = if with_source { ("EVAL", SOURCE) } else { ("EVALSHA", &**SHA) };
    let mut command = redis::cmd(name);
    call.write_arguments(command.arg(script).arg(1).arg(key), settings, listens);
    command
}

pub(crate) fn read_reply(numbers: Result<Vec<i64>, FleetError>) -> Result<Reply, FleetError> {
    Reply::read(&numbers?).ok_or(FleetError::Format { version: None })
}

impl Link {
    pub(crate) fn to(client: Client, timeout: Duration) -> Self {
        let connect = move || {
            let client = client.clone();
            let config = AsyncConnectionConfig::new()
                .set_connection_timeout(None)
                .set_response_timeout(None);
            async move { client.get_multiplexed_async_connection_with_config(&config).await }
        };
        Self::by(connect, timeout)
    }

    pub(crate) fn by<C, F>(
        connect: impl Fn() -> F + Send + Sync + 'static,
        timeout: Duration,
    ) -> Self
    where
        C: ConnectionLike + Clone + Send + Sync + 'static,
        F: Future<Output = RedisResult<C>> + Send + 'static,
    {
        let erase = move |mut connection: C| -> Connection {
            // The redis crate's default of half a second would end a call before `timeout` does.
            if let Some(plain) = <dyn Any>::downcast_mut::<MultiplexedConnection>(&mut connection) {
                plain.set_response_timeout(2 * timeout);
            }
            Arc::new(move |command| {
                let mut connection = connection.clone();
                async move { command.query_async(&mut connection).await }.boxed()
            })
        };
        let connect = Box::new(move || connect().map(move |made| made.map(erase)).boxed());
        Self { connect, state: Mutex::new((State::Unmade, None)), timeout }
    }

    pub(crate) async fn in_time<T>(
        &self,
        future: impl Future<Output = RedisResult<T>>,
    ) -> RedisResult<T> {
        timeout(SystemClock, self.timeout, future).await.unwrap_or_else(|_| Err(timed_out()))
    }

    async fn connection(&self) -> RedisResult<Connection> {
        let (state, _) = &mut *self.state.lock().await;
        match &*state {
            State::Up(connection) => return Ok(Arc::clone(connection)),
            State::Down { error, until } if Instant::now() < *until => return Err(error.clone()),
            _ => {}
        }
        let made = self.in_time((self.connect)()).await.map_err(redact::of_handshake);
        *state = match made.clone() {
            Ok(connection) => State::Up(connection),
            Err(error) if FleetError::from_redis(error.clone()).is_unreachable() => {
                State::Down { error, until: Instant::now() + RETRY / 2 }
            }
            Err(error) => State::Down { error, until: Instant::now() + RECONSIDER },
        };
        made
    }

    pub(crate) async fn run<T: FromRedisValue>(&self, command: Cmd) -> Result<T, FleetError> {
        let used = self.connection().await.map_err(FleetError::from_redis)?;
        let reply = self.in_time(used(command)).await;
        let error = match reply.and_then(|value| Ok(T::from_redis_value(value)?)) {
            Ok(reply) => return Ok(reply),
            Err(error) => FleetError::from_redis(error),
        };
        // Another connection might lead to a server that takes the call, as after a failover.
        if error.is_unreachable() || error.refuses_writes() || error.says("NOAUTH") {
            let (state, reconsidered) = &mut *self.state.lock().await;
            let is_current =
                matches!(state, State::Up(connection) if Arc::ptr_eq(connection, &used));
            if is_current && error.is_unreachable() {
                *state = State::Unmade;
            } else if is_current && reconsidered.is_none_or(|then| then.elapsed() >= RECONSIDER) {
                (*state, *reconsidered) = (State::Unmade, Some(Instant::now()));
            }
        }
        Err(error)
    }

    pub(crate) async fn call(
        &self,
        key: &[u8],
        call: &Call,
        settings: &Settings,
        listens: bool,
    ) -> Result<Reply, FleetError> {
        let run = |with_source| self.run(script_command(with_source, key, call, settings, listens));
        read_reply(match run(false).await {
            Err(FleetError::Redis(error))
                if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) =>
            {
                run(true).await
            }
            result => result,
        })
    }
}
