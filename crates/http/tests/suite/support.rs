//! The two clients behind one interface, and servers for them.

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use baton_sync::Throttle;
use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::ManualClock;
use baton_sync_http::{ThrottleClient, ThrottleClientLayer, ThrottleMiddleware};
use bytes::Bytes;
use http::{Request, Response};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use reqwest_middleware::ClientWithMiddleware;
use tower::{BoxError, Layer, ServiceExt};

pub type Reply = Response<UnsyncBoxBody<Bytes, BoxError>>;
pub type Hyper<B> = hyper_util::client::legacy::Client<HttpConnector, B>;

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Reqwest,
    Hyper,
}

#[derive(Clone)]
pub enum Client {
    Reqwest(ClientWithMiddleware),
    Hyper(Box<ThrottleClient<Hyper<Full<Bytes>>>>),
}

/// Makes two tests of each named `async fn(Kind)`.
macro_rules! with_each_client {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[tokio::test]
            async fn reqwest() {
                baton_sync_testbed::watchdog(super::$test(crate::support::Kind::Reqwest)).await;
            }

            #[tokio::test]
            async fn hyper() {
                baton_sync_testbed::watchdog(super::$test(crate::support::Kind::Hyper)).await;
            }
        }
    )*};
}
pub(crate) use with_each_client;

pub fn reqwest_with(middleware: ThrottleMiddleware) -> ClientWithMiddleware {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    reqwest_middleware::ClientBuilder::new(client).with(middleware).build()
}

pub fn hyper<B: http_body::Body<Data: Send> + Send>() -> Hyper<B> {
    hyper_util::client::legacy::Client::builder(TokioExecutor::new()).build_http()
}

impl Kind {
    pub fn client(self, middleware: ThrottleMiddleware, layer: ThrottleClientLayer) -> Client {
        match self {
            Self::Reqwest => Client::Reqwest(reqwest_with(middleware)),
            Self::Hyper => Client::Hyper(Box::new(layer.layer(hyper()))),
        }
    }

    pub fn through(self, throttle: &Throttle) -> Client {
        self.client(
            ThrottleMiddleware::new(throttle.clone()),
            ThrottleClientLayer::new(throttle.clone()),
        )
    }
}

impl Client {
    pub fn send(
        &self,
        request: Request<&'static str>,
    ) -> tokio::task::JoinHandle<Result<Reply, BoxError>> {
        let client = self.clone();
        tokio::spawn(async move {
            match client {
                Self::Reqwest(client) => {
                    let (mut head, body) = request.into_parts();
                    let request =
                        client.request(head.method, head.uri.to_string()).body(body).build()?;
                    let response =
                        client.execute_with_extensions(request, &mut head.extensions).await;
                    let response = response.map_err(|error| match error {
                        reqwest_middleware::Error::Middleware(error) => {
                            error.downcast::<baton_sync::ThrottleError>().unwrap().into()
                        }
                        other => BoxError::from(other),
                    })?;
                    Ok(Response::from(response).map(|body| body.map_err(Into::into).boxed_unsync()))
                }
                Self::Hyper(client) => {
                    let response = client.oneshot(request.map(Full::from)).await?;
                    Ok(response.map(|body| body.map_err(Into::into).boxed_unsync()))
                }
            }
        })
    }

    pub fn get(&self, server: SocketAddr, path: &str) -> impl Future<Output = Reply> + use<> {
        let sent = self.send(Request::get(format!("http://{server}{path}")).body("").unwrap());
        async { sent.await.unwrap().unwrap() }
    }
}

pub async fn text(reply: Reply) -> String {
    String::from_utf8(reply.into_body().collect().await.unwrap().to_bytes().into()).unwrap()
}

pub async fn serve(router: Router) -> SocketAddr {
    let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}

pub fn slots(limit: usize) -> ThrottleBuilder {
    Throttle::builder().max_concurrent(limit)
}

pub fn on_manual_clock(builder: ThrottleBuilder) -> (Throttle, ManualClock) {
    let clock = ManualClock::new();
    (builder.clock(clock.clone()).build().unwrap(), clock)
}

pub type Parts =
    futures::channel::mpsc::UnboundedSender<Result<http_body::Frame<Bytes>, std::io::Error>>;

/// A route whose bodies the test writes, through the senders that it receives.
pub fn streaming() -> (Router, futures::channel::mpsc::UnboundedReceiver<Parts>) {
    let (opened, bodies) = futures::channel::mpsc::unbounded();
    let route = axum::routing::get(async move || {
        let (parts, body) = futures::channel::mpsc::unbounded();
        opened.unbounded_send(parts).unwrap();
        ([("trailer", "checksum")], axum::body::Body::new(http_body_util::StreamBody::new(body)))
    });
    (Router::new().route("/", route), bodies)
}
