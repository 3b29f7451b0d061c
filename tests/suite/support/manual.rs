//! Polling futures by hand, with wakers that can be watched.

use std::pin::{Pin, pin};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

/// A waker that runs `action` each time it is woken.
pub fn waker_running(action: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Run<F>(F);

    impl<F: Fn()> Wake for Run<F> {
        fn wake(self: Arc<Self>) {
            (self.0)();
        }
    }

    Arc::new(Run(action)).into()
}

/// A waker that runs `action` when its last clone goes.
pub fn waker_dropping(action: impl Fn() + Send + Sync + 'static) -> Waker {
    struct OnDrop<F: Fn()>(F);

    impl<F: Fn()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            (self.0)();
        }
    }

    let on_drop = OnDrop(action);
    waker_running(move || _ = &on_drop)
}

/// A future with a waker of its own that counts.
pub struct Manual<F> {
    pub future: Pin<Box<F>>,
    waker: Waker,
    wakes: Arc<AtomicUsize>,
}

impl<F: Future> Manual<F> {
    pub fn new(future: F) -> Self {
        let wakes = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&wakes);
        let waker = waker_running(move || _ = counter.fetch_add(1, SeqCst));
        Self { future: Box::pin(future), waker, wakes }
    }

    /// Wakes since the last [`Self::poll`].
    pub fn wakes(&self) -> usize {
        self.wakes.load(SeqCst)
    }

    pub fn poll(&mut self) -> Poll<F::Output> {
        self.wakes.store(0, SeqCst);
        self.future.as_mut().poll(&mut Context::from_waker(&self.waker))
    }

    pub fn poll_with(&mut self, waker: &Waker) -> Poll<F::Output> {
        self.future.as_mut().poll(&mut Context::from_waker(waker))
    }

    /// Leaves the future as the only owner of `waker`.
    #[track_caller]
    pub fn with_waker(mut self, waker: Waker) -> Self {
        assert!(self.poll_with(&waker).is_pending(), "it should wait");
        self
    }

    /// Asserts that it was woken exactly once and is now ready.
    #[track_caller]
    pub fn woken(&mut self) -> F::Output {
        assert_eq!(self.wakes(), 1, "it should have been woken once");
        self.ready()
    }

    #[track_caller]
    pub fn ready(&mut self) -> F::Output {
        let Poll::Ready(output) = self.poll() else { panic!("it should be ready") };
        output
    }

    #[track_caller]
    pub fn assert_asleep(&mut self) {
        assert_eq!(self.wakes(), 0, "it should not have been woken");
        assert!(self.poll().is_pending(), "it should wait");
    }
}

/// Polls `future` once, and asserts that it waits.
#[track_caller]
pub fn waiting<F: Future>(future: F) -> Manual<F> {
    let mut manual = Manual::new(future);
    manual.assert_asleep();
    manual
}

/// Asserts that `future` is ready at its first poll.
#[track_caller]
pub fn now<F: Future>(future: F) -> F::Output {
    let Poll::Ready(output) = pin!(future).poll(&mut Context::from_waker(Waker::noop())) else {
        panic!("it should be ready at once");
    };
    output
}

/// Records who is woken, in order.
#[derive(Clone, Default)]
pub struct WakeLog(Arc<Mutex<Vec<usize>>>);

impl WakeLog {
    /// A different waker at each call.
    pub fn waker(&self, id: usize) -> Waker {
        let log = self.clone();
        waker_running(move || log.0.lock().unwrap().push(id))
    }

    pub fn take(&self) -> Vec<usize> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}
