//! Every contender's channel, behind one trait.

use crate::row::Named;

pub trait Channel: Named + 'static {
    type Sender: Clone + Send + Sync + 'static;
    type Receiver: Send + 'static;

    fn bounded(capacity: usize, receivers: usize) -> (Self::Sender, Vec<Self::Receiver>);
    /// Whether it was sent.
    fn send(sender: &Self::Sender, message: u64) -> impl Future<Output = bool> + Send;
    fn recv(receiver: &mut Self::Receiver) -> impl Future<Output = Option<u64>> + Send;
}

fn cloned<R: Clone>(receiver: R, count: usize) -> Vec<R> {
    vec![receiver; count]
}

fn single<R>(receiver: R, count: usize) -> Vec<R> {
    assert_eq!(count, 1, "this channel has one receiver");
    vec![receiver]
}

macro_rules! channel {
    ($type:ident, $name:literal, $bounded:path, $sender:ty, $receivers:ident $receiver:ty, $to_option:expr) => {
        channel!($type, $name, $bounded, $sender, $receivers $receiver, $to_option, .await);
    };
    ($type:ident, $name:literal, $bounded:expr, $sender:ty, $receivers:ident $receiver:ty, $to_option:expr, $($wait:tt)*) => {
        pub struct $type;

        impl Named for $type {
            const NAME: &str = $name;
        }

        impl Channel for $type {
            type Sender = $sender;
            type Receiver = $receiver;

            fn bounded(capacity: usize, receivers: usize) -> ($sender, Vec<$receiver>) {
                let (sender, receiver) = ($bounded)(capacity);
                (sender, $receivers(receiver, receivers))
            }

            #[inline]
            async fn send(sender: &$sender, message: u64) -> bool {
                sender.send(message) $($wait)* .is_ok()
            }

            #[inline]
            async fn recv(receiver: &mut $receiver) -> Option<u64> {
                $to_option(receiver.recv().await)
            }
        }
    };
}

/// Gives flume's async methods the names that the others use.
#[derive(Clone)]
pub struct FlumeEnd<E>(E);

impl FlumeEnd<flume::Sender<u64>> {
    fn pair(capacity: usize) -> (Self, FlumeEnd<flume::Receiver<u64>>) {
        let (sender, receiver) = flume::bounded(capacity);
        (Self(sender), FlumeEnd(receiver))
    }

    fn send(&self, message: u64) -> flume::r#async::SendFut<'_, u64> {
        self.0.send_async(message)
    }
}

impl FlumeEnd<flume::Receiver<u64>> {
    fn recv(&self) -> flume::r#async::RecvFut<'_, u64> {
        self.0.recv_async()
    }
}

use asyncband::{mpmc as band_mpmc, mpsc as band_mpsc};
use baton_sync::{channel as baton, mpsc as baton_mpsc};
use crossfire::{AsyncRx, MAsyncRx, MAsyncTx, MTx, mpmc as cross_mpmc, mpsc as cross_mpsc};
use tokio::sync::mpsc;

channel!(Baton, "baton-sync", baton::bounded, baton::Sender<u64>, cloned baton::Receiver<u64>, Result::ok);
channel!(Tokio, "tokio", mpsc::channel, mpsc::Sender<u64>, single mpsc::Receiver<u64>, Option::from);
channel!(Kanal, "kanal", kanal::bounded_async, kanal::AsyncSender<u64>, cloned kanal::AsyncReceiver<u64>, Result::ok);
channel!(Asyncband, "asyncband*", band_mpmc::bounded, band_mpmc::BoundedSender<u64>,
    cloned band_mpmc::BoundedReceiver<u64>, Result::ok);
channel!(AsyncbandMpsc, "asyncband*", band_mpsc::bounded, band_mpsc::BoundedSender<u64>,
    single band_mpsc::BoundedReceiver<u64>, Result::ok);
channel!(AsyncChannel, "async-channel*", async_channel::bounded, async_channel::Sender<u64>,
    cloned async_channel::Receiver<u64>, Result::ok);
channel!(Flume, "flume*", FlumeEnd::pair, FlumeEnd<flume::Sender<u64>>, cloned FlumeEnd<flume::Receiver<u64>>, Result::ok);
channel!(Crossfire, "crossfire*", cross_mpmc::bounded_async, MAsyncTx<cross_mpmc::Array<u64>>,
    cloned MAsyncRx<cross_mpmc::Array<u64>>, Result::ok);
channel!(CrossfireMpsc, "crossfire*", cross_mpsc::bounded_async, MAsyncTx<cross_mpsc::Array<u64>>,
    single AsyncRx<cross_mpsc::Array<u64>>, Result::ok);
channel!(BatonMpsc, "baton-sync", baton_mpsc::channel, baton_mpsc::Sender<u64>, single baton_mpsc::Receiver<u64>, Option::from);

// These ignore the capacity, and only kanal's send is awaited.
channel!(BatonUnbounded, "baton-sync", |_| baton_mpsc::unbounded_channel(), baton_mpsc::UnboundedSender<u64>,
    single baton_mpsc::UnboundedReceiver<u64>, Option::from,);
channel!(TokioUnbounded, "tokio", |_| mpsc::unbounded_channel(), mpsc::UnboundedSender<u64>,
    single mpsc::UnboundedReceiver<u64>, Option::from,);
channel!(KanalUnbounded, "kanal", |_| kanal::unbounded_async(), kanal::AsyncSender<u64>,
    cloned kanal::AsyncReceiver<u64>, Result::ok, .await);
channel!(AsyncbandUnbounded, "asyncband", |_| band_mpsc::unbounded(), band_mpsc::UnboundedSender<u64>,
    single band_mpsc::UnboundedReceiver<u64>, Result::ok,);
channel!(CrossfireUnbounded, "crossfire", |_| cross_mpsc::unbounded_async(), MTx<cross_mpsc::List<u64>>,
    single AsyncRx<cross_mpsc::List<u64>>, Result::ok,);
