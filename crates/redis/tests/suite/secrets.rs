//! No error shows a password that the server has repeated.

use std::error::Error;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use baton_sync::Throttle;
use baton_sync_redis::FleetError;
use baton_sync_testbed::Redis;
use redis::aio::{ConnectionManager, ConnectionManagerConfig};

use crate::{MILLI, api, watched};

const NO_AUTH: [&str; 6] = ["--rename-command", "AUTH", "LOGIN", "--rename-command", "HELLO", "HI"];

/// Redis quotes only the start of so long a password.
fn url(server: SocketAddr, rest: &str) -> String {
    format!("redis://:{}@{server}/{rest}", "opensesame".repeat(20))
}

#[track_caller]
fn assert_hidden(error: &FleetError, cause: &str) {
    for error in std::iter::successors(Some(error as &dyn Error), |&error| error.source()) {
        let shown = format!("{error} {error:?} {error:#?}");
        assert!(shown.contains(cause) && !shown.contains("sesame"), "{shown}");
    }
}

/// Gives `answer` to each command of one connection.
fn answering(answer: &'static str) -> SocketAddr {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let (mut stream, mut bytes) = (listener.accept().unwrap().0, [0; 4_096]);
        while let Ok(read @ 1..) = stream.read(&mut bytes) {
            let commands = bytes[..read].iter().filter(|&&byte| byte == b'*').count();
            _ = stream.write_all(answer.repeat(commands).as_bytes());
        }
    });
    address
}

watched! {
    async fn a_server_that_does_not_know_auth_quotes_the_password() {
        let redis = Redis::start(&NO_AUTH);
        assert_hidden(&api().connect(url(redis.address, "2")).await.unwrap_err(), "AUTH");
        let resp3 = url(redis.address, "?protocol=resp3");
        assert_hidden(&api().connect(resp3).await.unwrap_err(), "HELLO");

        let cluster = redis::cluster::ClusterClient::new([url(redis.address, "")]).unwrap();
        let connect = move || {
            let cluster = cluster.clone();
            async move { cluster.get_async_connection().await }
        };
        assert_hidden(&api().connect_by(connect).await.unwrap_err(), "AUTH");
    }

    async fn a_connection_that_mends_itself_gives_that_as_a_commands_error() {
        let redis = Redis::start(&NO_AUTH);
        let client = redis::Client::open(url(redis.address, "")).unwrap();
        let config = ConnectionManagerConfig::new().set_number_of_retries(0);
        let connection = ConnectionManager::new_lazy_with_config(client, config).unwrap();
        assert_hidden(&api().connect_with(connection).await.unwrap_err(), "AUTH");
    }

    async fn a_failure_that_comes_later_does_not_show_it() {
        let mut redis = Redis::start(&NO_AUTH);
        redis.kill();
        let limits = api().fallback(Throttle::builder().build().unwrap());
        let one = limits.connect(url(redis.address, "2")).await.unwrap();
        redis.restart();
        while !matches!(one.failure(), Some(FleetError::Redis(_))) {
            drop(one.try_acquire().await);
            tokio::time::sleep(10 * MILLI).await;
        }
        assert_hidden(&one.failure().unwrap(), "AUTH");
    }

    async fn a_proxy_may_repeat_it_in_any_words() {
        for answer in ["-ERR opensesame is wrong\r\n", "-WRONGPASS opensesame\r\n", "-opensesame\r\n"] {
            for protocol in ["", "?protocol=resp3"] {
                let error = api().connect(url(answering(answer), protocol)).await.unwrap_err();
                assert_hidden(&error, "may repeat a password");
            }
        }
    }

    async fn an_answer_that_is_known_is_kept_whole() {
        let redis = Redis::start(&["--requirepass", "right"]);
        let Err(FleetError::Redis(error)) = api().connect(url(redis.address, "")).await else { panic!() };
        assert_eq!((error.kind(), error.code()), (redis::ErrorKind::AuthenticationFailed, Some("WRONGPASS")));
        let error = api().connect(format!("redis://:right@{}/99", redis.address)).await.unwrap_err();
        assert_hidden(&error, "DB index is out of range");
    }
}
