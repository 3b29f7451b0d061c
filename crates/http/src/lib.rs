#![cfg_attr(feature = "reqwest", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "reqwest"),
    doc = "A throttle in an HTTP client or server, as a tower layer."
)]
#![forbid(unsafe_code)]

mod body;
mod client;
mod cost;
mod hints;
mod quota;
mod shed;

pub use body::HeldBody;
#[cfg(feature = "reqwest")]
pub use client::ThrottleMiddleware;
pub use client::{ThrottleClient, ThrottleClientLayer};
pub use cost::Cost;
pub use hints::Hints;
pub use shed::{Shed, ShedLayer};

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type BoxFuture<'a, T> = std::pin::Pin<Box<dyn Future<Output = T> + Send + 'a>>;
