use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use baton_sync::oneshot::channel;
use loom::{model, thread};

use crate::{Tracked, block_on, poll_once, spawn};

#[test]
fn a_send_or_a_drop_against_a_wait_that_changes_its_waker() {
    for sends in [true, false] {
        model(move || {
            let (sender, mut receiver) = channel();
            let sending = thread::spawn(move || sends && sender.send(Tracked::written()).is_ok());
            let result = match poll_once(Pin::new(&mut receiver)) {
                Poll::Ready(result) => result,
                Poll::Pending => block_on(receiver),
            };
            assert_eq!(result.ok().map(|value| value.get()), sends.then_some(1));
            assert_eq!(sending.join().unwrap(), sends);
        });
    }
}

#[test]
fn a_send_against_a_close_leaves_the_value_with_one_owner() {
    model(|| {
        let (sender, mut receiver) = channel();
        let sending = thread::spawn(move || sender.send(Tracked::written()).err());
        receiver.close();
        let (is_empty, received) = (receiver.is_empty(), receiver.try_recv().ok());
        assert_eq!(is_empty, received.is_none());
        assert_eq!(received.xor(sending.join().unwrap()).map(|value| value.get()), Some(1));
    });
}

#[test]
fn a_wait_for_the_close_against_a_close_or_a_drop() {
    for closes in [true, false] {
        model(move || {
            let ((mut sender, mut receiver), data) =
                (channel::<()>(), Arc::new(Tracked::default()));
            let closing = spawn(&data, move |data| {
                data.bump();
                closes.then(move || (receiver.close(), receiver))
            });
            if sender.poll_closed(&mut Context::from_waker(Waker::noop())).is_pending() {
                block_on(sender.closed());
            }
            assert_eq!(data.get(), 1);
            drop((sender, closing.join().unwrap()));
        });
    }
}

#[test]
fn both_ends_leave_with_wakers_and_everything_is_dropped_once() {
    struct Counted;

    impl Wake for Counted {
        fn wake(self: Arc<Self>) {}
    }

    model(|| {
        let ((mut sender, mut receiver), live) = (channel(), Arc::new(Counted));
        let value = Arc::clone(&live);
        let sending = thread::spawn(move || {
            _ = sender.poll_closed(&mut Context::from_waker(&Arc::clone(&value).into()));
            _ = sender.send(value);
        });
        _ = Pin::new(&mut receiver).poll(&mut Context::from_waker(&Arc::clone(&live).into()));
        drop(receiver);
        sending.join().unwrap();
        assert_eq!(Arc::strong_count(&live), 1);
    });
}

#[test]
fn a_look_at_the_other_end_sees_what_it_did_before() {
    type Look = Box<dyn Fn() -> bool>;
    for sends in [true, false] {
        model(move || {
            let ((sender, receiver), data) = (channel(), Arc::new(Tracked::default()));
            let (other, has_ended): (Box<dyn FnOnce()>, Look) = match sends {
                true => (Box::new(|| _ = sender.send(())), Box::new(move || !receiver.is_empty())),
                false => (Box::new(|| drop(receiver)), Box::new(move || sender.is_closed())),
            };
            let ending = spawn(&data, |data| (data.bump(), other()));
            thread::yield_now();
            assert!(!has_ended() || data.get() == 1);
            ending.join().unwrap();
        });
    }
}
