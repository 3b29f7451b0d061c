//! Sleeps on JavaScript's event loop.

use std::cell::Cell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

use send_wrapper::SendWrapper;

use super::alarm::Alarm;
use crate::time::{Instant, Sleep, now};

pub(crate) fn sleep_until(deadline: Instant) -> Sleep {
    let waker = Rc::new(Cell::new(None::<Waker>));
    let to_wake = Rc::clone(&waker);
    let alarm = Alarm::start(deadline, true, move || {
        if let Some(waker) = to_wake.take() {
            waker.wake();
        }
        None
    });
    Sleep::new(SendWrapper::new(poll_fn(move |cx| {
        let _dropped_with_the_sleep = &alarm;
        if now() >= deadline {
            return Poll::Ready(());
        }
        waker.set(Some(cx.waker().clone()));
        Poll::Pending
    })))
}
