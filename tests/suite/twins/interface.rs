//! The constructors, conversions, errors and blocking calls, which the random programs do not reach.

use std::error::Error;
use std::fmt::Debug;
use std::time::Duration;

use futures::{SinkExt, Stream, StreamExt};

use crate::support::{Executor, assert_panics, now, watchdog};

fn text(error: impl Error + Send + Sync + 'static) -> String {
    format!("{error} {error:?}")
}

fn copy<T: Copy + Eq>(error: T) -> T {
    error
}

fn cloned<T: Clone + Eq + Debug>(value: T) -> T {
    assert_eq!(value.clone(), value);
    value
}

twice!(
    use sync::wrappers::errors::BroadcastStreamRecvError;
    use sync::wrappers::*;
    use sync::{
        Notify, OnceCell, PollSender, SetError, SetOnce, SetOnceError, broadcast, mpsc, oneshot,
        watch,
    };

    pub fn errors() -> Vec<String> {
        use mpsc::error::*;

        let mut closed = PollSender::new(mpsc::channel(1).0);
        closed.close();
        vec![
            text(copy(SendError(1))),
            text(copy(TrySendError::Full(TrySendError::Closed(1).into_inner()))),
            text(TrySendError::from(SendError(1))),
            text(copy(SendTimeoutError::Timeout(SendTimeoutError::Closed(1).into_inner()))),
            text(SendTimeoutError::Closed(1)),
            text(copy(TryRecvError::Empty)),
            text(TryRecvError::Disconnected),
            text(cloned({ oneshot::channel::<()>().1 }.blocking_recv().unwrap_err())),
            text(cloned(oneshot::error::TryRecvError::Empty)),
            text(oneshot::error::TryRecvError::Closed),
            text(copy(watch::error::SendError(1))),
            text(
                { watch::channel(()).1 }.has_changed().map_err(|error| error.clone()).unwrap_err(),
            ),
            text(broadcast::error::SendError(1)),
            text(cloned(broadcast::error::RecvError::Closed)),
            text(broadcast::error::RecvError::Lagged(2)),
            text(cloned(broadcast::error::TryRecvError::Empty)),
            text(broadcast::error::TryRecvError::Closed),
            text(broadcast::error::TryRecvError::Lagged(2)),
            text(cloned(BroadcastStreamRecvError::Lagged(2))),
            text(SetError::AlreadyInitializedError(1)),
            text(SetError::InitializingError(1)),
            text(SetOnceError(1)),
            text(closed.send_item(1).unwrap_err()),
        ]
    }

    #[test]
    fn cells_are_made_compared_and_emptied() {
        static CELLS: [OnceCell<u8>; 2] = [OnceCell::const_new(), OnceCell::const_new_with(1)];
        static SET: [SetOnce<u8>; 2] = [SetOnce::const_new(), SetOnce::const_new_with(1)];
        assert_eq!(cloned(CELLS.clone()), [OnceCell::default(), OnceCell::from(1)]);
        assert_eq!(cloned(SET.clone()), [SetOnce::default(), SetOnce::from(1)]);
        assert_eq!(
            format!("{:?} {:?}", CELLS[0], SET[1]),
            "OnceCell { value: None } SetOnce { value: Some(1) }"
        );
        let mut cell = OnceCell::new_with(Some(2));
        *cell.get_mut().unwrap() += 1;
        assert_eq!((cell.take(), cell.get_mut()), (Some(3), None));
        assert_eq!((*now(cell.get_or_init(|| async { 4 })), cell.into_inner()), (4, Some(4)));
        assert_eq!(
            [None, Some(5)].map(|value| SetOnce::new_with(value).into_inner()),
            [None, Some(5)]
        );
    }

    #[test]
    fn notify_and_the_senders_are_made_alone() {
        static NOTIFY: Notify = Notify::const_new();
        for notify in [&NOTIFY, &Notify::default()] {
            notify.notify_one();
            now::<sync::futures::Notified<'_>>(notify.notified());
        }
        let (watched, broadcast) =
            (watch::Sender::<u8>::default(), broadcast::Sender::<u8>::new(1));
        assert!(watched.is_closed() && !watched.same_channel(&watch::Sender::new(0)));
        assert!(watched.subscribe().same_channel(&watched.subscribe()));
        assert!(broadcast.send(0).is_err() && broadcast.same_channel(&broadcast.clone()));
        assert!(!broadcast.subscribe().same_channel(&broadcast::channel(1).1));
    }

    #[test]
    fn permits_know_their_channel() {
        let [(one, _first), (other, _second)] = [2, 1].map(mpsc::channel::<()>);
        let permits =
            [&one, &one, &other].map(|sender| sender.clone().try_reserve_owned().unwrap());
        assert_eq!(
            permits.each_ref().map(|permit| permit.same_channel(&permits[0])),
            [true, true, false]
        );
        assert_eq!(
            permits.each_ref().map(|permit| permit.same_channel_as_sender(&other)),
            [false, false, true]
        );
        assert_eq!(permits.map(|permit| permit.release().same_channel(&one)), [true, true, false]);
    }

    #[test]
    fn threads_can_block() {
        watchdog(|| {
            let ((sender, mut receiver), mut batch) = (mpsc::channel(1), Vec::new());
            let (unbounded, mut backlog) = mpsc::unbounded_channel();
            let (everyone, mut listener) = broadcast::channel(1);
            std::thread::spawn(move || {
                (0..2).for_each(|n| sender.blocking_send(n).unwrap());
                (2..4).for_each(|n| unbounded.send(n).unwrap());
                everyone.send(4).unwrap();
            });
            batch.extend(receiver.blocking_recv());
            receiver.blocking_recv_many(&mut batch, 9);
            batch.extend(backlog.blocking_recv());
            backlog.blocking_recv_many(&mut batch, 9);
            batch.extend(listener.blocking_recv());
            assert_eq!(batch, [0, 1, 2, 3, 4]);
        });
    }

    #[test]
    fn a_send_times_out_with_its_message() {
        let (sender, _receiver) = mpsc::channel(1);
        let send =
            |n| Executor::TokioCurrentThread.block_on(sender.send_timeout(n, Duration::ZERO));
        assert_eq!([1, 2].map(send), [Ok(()), Err(mpsc::error::SendTimeoutError::Timeout(2))]);
    }

    #[test]
    fn the_queues_are_streams_and_a_sink() {
        let ((sender, receiver), (unbounded, backlog)) =
            (mpsc::channel(3), mpsc::unbounded_channel());
        let (mut stream, mut backlog) =
            (ReceiverStream::from(receiver), UnboundedReceiverStream::from(backlog));
        let (mut sink, _permit) = (PollSender::new(sender.clone()), sender.try_reserve());
        now(sink.send(1)).unwrap();
        now(SinkExt::close(&mut sink)).unwrap();
        unbounded.send(2).unwrap();
        assert_eq!([stream.size_hint(), backlog.size_hint()], [(1, None); 2]);
        stream.close();
        backlog.as_mut().close();
        assert_eq!([stream.size_hint(), backlog.size_hint()], [(1, Some(2)), (1, Some(1))]);
        assert_eq!(
            [now(stream.next()), now(backlog.next()), now(backlog.next())],
            [Some(1), Some(2), None]
        );
        assert!(
            backlog.as_ref().is_closed()
                && ReceiverStream::new(stream.into_inner()).as_ref().is_empty()
        );
    }

    #[test]
    fn watch_and_broadcast_are_streams() {
        let ((watched, seen), (everyone, listener)) = (watch::channel(0), broadcast::channel(1));
        let (mut all, changes) = (WatchStream::from(seen.clone()), WatchStream::from_changes(seen));
        let (mut heard, waker) = (BroadcastStream::from(listener), std::task::Waker::noop());
        let cx = &mut std::task::Context::from_waker(waker);
        assert_eq!(now(all.next()), Some(0));
        assert!(all.poll_next_unpin(cx).is_pending() && heard.poll_next_unpin(cx).is_pending());
        for n in 1..3 {
            assert!(watched.send(n).is_ok() && everyone.send(n).is_ok());
        }
        drop((watched, everyone));
        assert_eq!([all, changes].map(|stream| now(stream.collect::<Vec<_>>())), [[2], [2]]);
        assert_eq!(
            now(heard.collect::<Vec<_>>()),
            [Err(BroadcastStreamRecvError::Lagged(1)), Ok(2)]
        );
    }

    #[test]
    fn misuse_panics_and_names_its_cause() {
        assert_panics("requires buffer > 0", || mpsc::channel::<()>(0));
        assert_panics("more than MAX_PERMITS", || {
            mpsc::channel::<()>(sync::Semaphore::MAX_PERMITS + 1)
        });
        assert_panics("cannot be zero", || broadcast::channel::<()>(0));
        assert_panics("exceeded `usize::MAX / 2`", || broadcast::channel::<()>(usize::MAX / 2 + 1));
        assert_panics("without first calling `poll_reserve`", || {
            PollSender::new(mpsc::channel(1).0).send_item(())
        });
        let (_, mut receiver) = oneshot::channel::<()>();
        assert!(receiver.try_recv().is_err());
        assert_panics("called after complete", || now(receiver));
    }
);

#[test]
fn errors_print_as_tokios_do() {
    assert_eq!(ours::errors(), tokios::errors());
}
