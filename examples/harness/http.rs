//! A strict HTTP server on loopback, and a client for it whose sockets and tasks belong to the chosen executor.

#![allow(dead_code, reason = "each example uses a part")]

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures::channel::{mpsc, oneshot};
use http_body_util::{BodyExt, Empty, StreamBody};
use hyper::body::{Bytes, Frame, Incoming};
use hyper::header::{HOST, RETRY_AFTER};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use smol_hyper::rt::FuturesIo;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;

use crate::harness::{Executor, Gauge, Result, Task};

/// The span over which the server counts requests.
pub const WINDOW: Duration = Duration::from_secs(1);

/// A request is counted up to this many milliseconds late, as if the network had held it. The first few are later still.
const JITTER: u64 = 30;
const SLOW_START: (usize, Duration) = (8, Duration::from_millis(60));

/// The body comes in this many parts, this far apart.
const PARTS: (usize, Duration) = (4, Duration::from_millis(3));

type Body = StreamBody<mpsc::UnboundedReceiver<std::result::Result<Frame<Bytes>, Infallible>>>;

/// The server answers 429 to a request that breaks any limit.
#[derive(Clone, Copy)]
pub struct Limits {
    pub at_once: usize,
    /// In any span of [`WINDOW`].
    pub per_window: Option<usize>,
    /// The most that may come together, as with nginx. It makes `per_window` a bucket that holds this many.
    pub burst: Option<usize>,
}

struct Ledger {
    limits: Limits,
    in_progress: Gauge,
    accepted: Mutex<Vec<Instant>>,
    /// The source of the jitter, and how many requests have come.
    network: Mutex<(fastrand::Rng, usize)>,
}

impl Ledger {
    /// A request is in progress until its body has ended.
    async fn serve(self: Arc<Self>, head: oneshot::Sender<Response<Body>>) {
        let (parts, body) = mpsc::unbounded();
        let request = self.in_progress.add(1);
        tokio::time::sleep(self.jitter()).await;
        let mut response = Response::new(StreamBody::new(body));
        if !(request.level <= self.limits.at_once && self.count_in_window()) {
            *response.status_mut() = StatusCode::TOO_MANY_REQUESTS;
            response.headers_mut().insert(RETRY_AFTER, WINDOW.as_secs().into());
        }
        // A client that has gone needs no more.
        _ = head.send(response);
        for _ in 0..PARTS.0 {
            tokio::time::sleep(PARTS.1).await;
            _ = parts.unbounded_send(Ok(Frame::data(Bytes::from_static(b"part"))));
        }
        drop((request, parts));
    }

    fn jitter(&self) -> Duration {
        let (random, requests) = &mut *self.network.lock().unwrap();
        *requests += 1;
        let cold = if *requests <= SLOW_START.0 { SLOW_START.1 } else { Duration::ZERO };
        cold + Duration::from_millis(random.u64(..=JITTER))
    }

    fn count_in_window(&self) -> bool {
        let mut accepted = self.accepted.lock().unwrap();
        let now = Instant::now();
        let in_window = accepted.iter().rev().take_while(|&&at| now - at < WINDOW).count();
        let fits = self.limits.per_window.is_none_or(|limit| match self.limits.burst {
            None => in_window < limit,
            // Since each earlier request, at most the burst and the refill may have come.
            Some(burst) => (1..).zip(accepted.iter().rev()).all(|(since, &at)| {
                f64::from(since) < burst as f64 + limit as f64 * (now - at).div_duration_f64(WINDOW)
            }),
        });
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
        let (in_progress, accepted) = Default::default();
        let network = Mutex::new((fastrand::Rng::with_seed(1), 0));
        let ledger = Arc::new(Ledger { limits, in_progress, accepted, network });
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
            let service = service_fn(|_| {
                let (head, response) = oneshot::channel();
                tokio::spawn(Arc::clone(&ledger).serve(head));
                response
            });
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

/// A reply whose headers have come.
pub struct Answer {
    response: Response<Incoming>,
    connection: Task<hyper::Result<()>>,
}

/// Sends one request on a new connection, and reads the whole reply.
pub async fn get(executor: Executor, server: SocketAddr) -> Result<Reply> {
    send(executor, server).await?.read_to_end().await
}

/// Sends one request on a new connection, and waits for the headers.
pub async fn send(executor: Executor, server: SocketAddr) -> Result<Answer> {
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
) -> Result<Answer> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    let connection = executor.spawn(connection);
    let request = Request::get("/").header(HOST, "localhost").body(Empty::<Bytes>::new())?;
    Ok(Answer { response: sender.send_request(request).await?, connection })
}

impl Answer {
    pub async fn read_to_end(self) -> Result<Reply> {
        let (head, body) = self.response.into_parts();
        body.collect().await?;
        self.connection.await?;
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
}
