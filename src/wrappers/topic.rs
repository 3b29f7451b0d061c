//! The streams of `watch` and `broadcast`. Each keeps a boxed waiter beside its receiver, so that it is `Unpin`.

use std::boxed::Box;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::errors::BroadcastStreamRecvError;
use crate::broadcast::error::RecvError;
use crate::sys::spend_budget;
use crate::topic::{Topic, TopicWaiter};
use crate::{broadcast, watch};

/// Clones of the values that a [`watch::Receiver`] sees. It ends when no sender is left.
pub struct WatchStream<T> {
    waiter: Pin<Box<TopicWaiter<Arc<watch::Shared<T>>>>>,
    receiver: watch::Receiver<T>,
}

impl<T: Clone> WatchStream<T> {
    /// Makes a stream that begins with the current value, with one allocation.
    #[track_caller]
    pub fn new(mut receiver: watch::Receiver<T>) -> Self {
        receiver.mark_changed();
        Self::from_changes(receiver)
    }

    /// Makes a stream that begins with the first value that `receiver` has not seen.
    #[track_caller]
    pub fn from_changes(receiver: watch::Receiver<T>) -> Self {
        Self { waiter: Box::pin(TopicWaiter::new(Arc::clone(&receiver.shared))), receiver }
    }
}

impl<T: Clone> Stream for WatchStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Self { waiter, receiver } = self.get_mut();
        let changed = spend_budget(cx, |_| Topic::poll_moved(waiter.as_mut(), cx, receiver.seen));
        changed.map(|changed| changed.map(|_| T::clone(&receiver.borrow_and_update())))
    }
}

/// The values of a [`broadcast::Receiver`], and an error wherever it has lagged. It ends when the channel is closed.
pub struct BroadcastStream<T> {
    waiter: Pin<Box<TopicWaiter<Arc<broadcast::Shared<T>>>>>,
    receiver: broadcast::Receiver<T>,
}

impl<T: Clone> BroadcastStream<T> {
    /// Wraps `receiver`, with one allocation.
    #[track_caller]
    pub fn new(receiver: broadcast::Receiver<T>) -> Self {
        Self { waiter: Box::pin(TopicWaiter::new(Arc::clone(&receiver.shared))), receiver }
    }
}

impl<T: Clone> Stream for BroadcastStream<T> {
    type Item = Result<T, BroadcastStreamRecvError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { waiter, receiver } = self.get_mut();
        Poll::Ready(
            match ready!(broadcast::Shared::poll_recv(
                waiter.as_mut(),
                cx,
                &mut receiver.passed,
                T::clone
            )) {
                Ok(value) => Some(Ok(value)),
                Err(RecvError::Lagged(missed)) => {
                    Some(Err(BroadcastStreamRecvError::Lagged(missed)))
                }
                Err(RecvError::Closed) => None,
            },
        )
    }
}

/// Gives a stream what both streams have.
macro_rules! either_stream {
    ($stream:ident of $channel:ident) => {
        impl<T: Clone> From<$channel::Receiver<T>> for $stream<T> {
            #[track_caller]
            fn from(receiver: $channel::Receiver<T>) -> Self {
                Self::new(receiver)
            }
        }

        impl<T> fmt::Debug for $stream<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(stringify!($stream))
            }
        }
    };
}

either_stream!(WatchStream of watch);
either_stream!(BroadcastStream of broadcast);
