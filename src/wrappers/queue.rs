//! The streams of `mpsc`.

use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::Stream;

use crate::mpsc::{Receiver, UnboundedReceiver};

/// `$most` is how many messages can still come once the channel is closed.
macro_rules! stream {
    ($stream:ident of $receiver:ident, $most:expr) => {
        #[doc = concat!("The messages of an [`mpsc::", stringify!($receiver), "`](", stringify!($receiver), ").")]
        #[derive(Debug)]
        pub struct $stream<T>($receiver<T>);

        impl<T> $stream<T> {
            /// Wraps `receiver`.
            #[track_caller]
            pub fn new(mut receiver: $receiver<T>) -> Self {
                receiver.0.wait_from_caller();
                Self(receiver)
            }

            /// Gives the receiver back.
            pub fn into_inner(self) -> $receiver<T> {
                self.0
            }

            /// Makes later sends fail. The stream ends after the messages that were sent.
            pub fn close(&mut self) {
                self.0.close();
            }
        }

        impl<T> Stream for $stream<T> {
            type Item = T;

            fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
                self.0.0.poll_recv(cx)
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                let most: fn(&$receiver<T>) -> usize = $most;
                (self.0.len(), self.0.is_closed().then(|| most(&self.0)))
            }
        }

        impl<T> From<$receiver<T>> for $stream<T> {
            #[track_caller]
            fn from(receiver: $receiver<T>) -> Self {
                Self::new(receiver)
            }
        }

        impl<T> AsRef<$receiver<T>> for $stream<T> {
            fn as_ref(&self) -> &$receiver<T> {
                &self.0
            }
        }

        impl<T> AsMut<$receiver<T>> for $stream<T> {
            fn as_mut(&mut self) -> &mut $receiver<T> {
                &mut self.0
            }
        }
    };
}

stream!(ReceiverStream of Receiver, |receiver| receiver.max_capacity() - receiver.capacity());
stream!(UnboundedReceiverStream of UnboundedReceiver, UnboundedReceiver::len);
