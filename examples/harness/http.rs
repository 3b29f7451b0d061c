//! A strict HTTP server on loopback, and a client for it whose sockets and tasks belong to the chosen executor.

#![allow(dead_code, reason = "each example uses a part")]

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Empty};
use hyper::body::Bytes;
use hyper::header::{HOST, RETRY_AFTER};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use smol_hyper::rt::FuturesIo;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;

use crate::harness::{Executor, Gauge, Result};

/// The span over which the server counts requests.
pub const WINDOW: Duration = Duration::from_secs(1);

/// How long the server takes over any request.
const SERVICE_TIME: Duration = Duration::from_millis(10);

/// The server answers 429 to a request that breaks either limit.
#[derive(Clone, Copy)]
pub struct Limits {
    pub at_once: usize,
    /// In any span of [`WINDOW`].
    pub per_window: Option<usize>,
}

struct Ledger {
    limits: Limits,
    in_progress: Gauge,
    accepted: Mutex<Vec<Instant>>,
}

impl Ledger {
    async fn serve(&self) -> Response<Empty<Bytes>> {
        let request = self.in_progress.add(1);
        let accepted = request.level <= self.limits.at_once && self.count_in_window();
        tokio::time::sleep(SERVICE_TIME).await;
        let mut response = Response::new(Empty::new());
        if !accepted {
            *response.status_mut() = StatusCode::TOO_MANY_REQUESTS;
            response.headers_mut().insert(RETRY_AFTER, WINDOW.as_secs().into());
        }
        response
    }

    fn count_in_window(&self) -> bool {
        let mut accepted = self.accepted.lock().unwrap();
        let now = Instant::now();
        let in_window = accepted.iter().rev().take_while(|&&at| now - at < WINDOW).count();
        let fits = self.limits.per_window.is_none_or(|limit| in_window < limit);
        if fits {
            accepted.push(now);
        }
        fits
    }
}

/// Runs on a thread of its own until dropped.
pub struct Server {
    pub address: SocketAddr,
    ledger: Arc<Ledger>,
    runtime: Option<Runtime>,
}

impl Server {
    pub fn start(limits: Limits) -> Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            let socket = TcpSocket::new_v4()?;
            socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
            socket.listen(1024)?
        };
        let address = listener.local_addr()?;
        let ledger =
            Arc::new(Ledger { limits, in_progress: Gauge::default(), accepted: Mutex::default() });
        runtime.spawn(accept(listener, Arc::clone(&ledger)));
        Ok(Self { address, ledger, runtime: Some(runtime) })
    }

    /// The most requests that were in progress at once, refused ones included.
    pub fn peak(&self) -> usize {
        self.ledger.in_progress.peak()
    }

    /// Accepted requests as a share of the allowed rate. The first window's worth is left out: it costs no waiting.
    pub fn share_of_rate(&self) -> Option<f64> {
        let (limit, accepted) =
            (self.ledger.limits.per_window?, self.ledger.accepted.lock().unwrap());
        let span = *accepted.get(limit..)?.last()? - accepted[limit - 1];
        Some((accepted.len() - limit) as f64 / limit as f64 / span.div_duration_f64(WINDOW))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

async fn accept(listener: TcpListener, ledger: Arc<Ledger>) {
    while let Ok((stream, _)) = listener.accept().await {
        let ledger = Arc::clone(&ledger);
        tokio::spawn(async move {
            let service = service_fn(|_| async { Ok::<_, Infallible>(ledger.serve().await) });
            hyper::server::conn::http1::Builder::new()
                .serve_connection(TokioIo::new(stream), service)
                .await
        });
    }
}

pub enum Reply {
    Ok,
    TooManyRequests { retry_after: Duration },
}

/// Sends one request on a new connection.
pub async fn get(executor: Executor, server: SocketAddr) -> Result<Reply> {
    match executor {
        Executor::Tokio | Executor::TokioCurrentThread => {
            exchange(executor, TokioIo::new(tokio::net::TcpStream::connect(server).await?)).await
        }
        Executor::AsyncStd => {
            exchange(executor, FuturesIo::new(async_std::net::TcpStream::connect(server).await?))
                .await
        }
        Executor::Smol | Executor::Futures => {
            exchange(executor, FuturesIo::new(smol::net::TcpStream::connect(server).await?)).await
        }
    }
}

async fn exchange(
    executor: Executor,
    stream: impl hyper::rt::Read + hyper::rt::Write + Unpin + Send + 'static,
) -> Result<Reply> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    let connection = executor.spawn(connection);
    let request = Request::get("/").header(HOST, "localhost").body(Empty::<Bytes>::new())?;
    let (head, body) = sender.send_request(request).await?.into_parts();
    body.collect().await?;
    drop(sender);
    connection.await?;
    match head.status {
        StatusCode::OK => Ok(Reply::Ok),
        StatusCode::TOO_MANY_REQUESTS => {
            let seconds =
                head.headers.get(RETRY_AFTER).ok_or("no Retry-After")?.to_str()?.parse()?;
            Ok(Reply::TooManyRequests { retry_after: Duration::from_secs(seconds) })
        }
        status => Err(format!("unexpected status {status}").into()),
    }
}
