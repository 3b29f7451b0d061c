#![cfg_attr(feature = "reqwest", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "reqwest"),
    doc = "A throttle in an HTTP client or server, as a tower layer."
)]
#![forbid(unsafe_code)]

mod body;
mod client;
mod cost;
mod grpc;
mod hints;
mod quota;
mod shed;
#[cfg(feature = "tokens")]
mod tokens;

pub use body::HeldBody;
#[cfg(feature = "reqwest")]
pub use client::ThrottleMiddleware;
pub use client::{ThrottleClient, ThrottleClientLayer, Verdict};
pub use cost::Cost;
pub use grpc::Grpc;
pub use hints::Hints;
pub use shed::{InvalidProxy, Refusal, RefusalCause, Shed, ShedLayer, TrustedProxies};
/// The versions of these crates that [`ThrottleMiddleware`] works with.
#[cfg(feature = "reqwest")]
pub use {reqwest, reqwest_middleware};

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type BoxFuture<'a, T> = std::pin::Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// No state here is left half changed by a panic, so poisoning is ignored.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
