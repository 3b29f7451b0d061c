use baton_sync_redis::{FleetError, FleetThrottle, FleetThrottleBuilder};
use redis::{AsyncConnectionConfig, Client, RedisResult, aio::MultiplexedConnection};

async fn open(server: Client) -> RedisResult<MultiplexedConnection> {
    let untimed =
        AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    server.get_multiplexed_async_connection_with_config(&untimed).await
}

async fn ask(sentinel: &str) -> RedisResult<Client> {
    let question = redis::cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg("main").clone();
    let mut sentinel = open(Client::open(sentinel)?).await?;
    Client::open(question.query_async::<(String, u16)>(&mut sentinel).await?)
}

pub async fn connect(
    limits: FleetThrottleBuilder,
    sentinels: &'static [String],
) -> Result<FleetThrottle, FleetError> {
    let primary = move || async move {
        let answers = sentinels.iter().map(|url| Box::pin(ask(url)));
        Ok(futures::future::select_ok(answers).await?.0)
    };
    limits.notices_by(primary).connect_by(move || async move { open(primary().await?).await }).await
}
