//! Each receiver as a `Stream`, under the names of `tokio_stream::wrappers`.
//!
//! ```
//! use baton_sync::{mpsc, wrappers::ReceiverStream};
//! use futures::StreamExt;
//!
//! # futures::executor::block_on(async {
//! let (sender, receiver) = mpsc::channel(4);
//! sender.send(1).await.unwrap();
//! drop(sender);
//! assert_eq!(ReceiverStream::new(receiver).collect::<Vec<_>>().await, [1]);
//! # });
//! ```
//!
//! All of them are `Unpin`, and dropping a `next()` loses nothing.

#![forbid(unsafe_code)]

mod queue;
#[cfg(feature = "std")]
mod topic;

pub use queue::{ReceiverStream, UnboundedReceiverStream};
#[cfg(feature = "std")]
pub use topic::{BroadcastStream, WatchStream};

#[cfg(feature = "std")]
pub mod errors {
    //! Why a stream's item can be an error.

    use crate::error::describe;

    /// What a [`BroadcastStream`](super::BroadcastStream) gives in place of values that it has missed.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum BroadcastStreamRecvError {
        /// This many values were overwritten before the stream got to them. It goes on from the oldest that is left.
        Lagged(u64),
    }

    describe!(BroadcastStreamRecvError { Self::Lagged(missed) => "channel lagged by {missed}" });
}
