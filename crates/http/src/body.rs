//! A body that holds a throttle's slot.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use baton_sync::throttle::limiter::Permit;
use baton_sync::time::{Clock, SystemClock};
use bytes::{Buf, Bytes};
use http_body::{Body, Frame, SizeHint};
use tokio::task::AbortHandle;

use crate::BoxError;

/// A client's response that is left unread for this long is read ahead, up to this many bytes.
const NEGLECT: Duration = Duration::from_secs(1);
const READ_AHEAD: u64 = 1 << 20;

/// A response's body, unchanged, that holds the request's slot until it ends, fails or is dropped.
///
/// `D` and `E` are the data and error types of the body inside.
pub struct HeldBody<D = Bytes, E = BoxError> {
    state: Arc<Mutex<State<D, E>>>,
    reading_ahead: Option<AbortHandle>,
}

type Part<D, E> = Result<Frame<D>, E>;

struct State<D, E> {
    /// `None` once the body has ended. The body comes first, so that it is dropped first.
    source: Option<Source<D, E>>,
    ahead: VecDeque<Part<D, E>>,
    bytes_ahead: u64,
    is_being_read: bool,
}

struct Source<D, E> {
    body: Pin<Box<dyn Body<Data = D, Error = E> + Send>>,
    _permit: Box<dyn Permit>,
}

/// Whether a client's caller has ever left a body unread. From then on its bodies are read ahead at once.
#[derive(Clone, Default)]
pub(crate) struct Neglect(Arc<Mutex<bool>>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn size_of<D: Buf, E>(part: &Part<D, E>) -> u64 {
    part.as_ref().ok().and_then(Frame::data_ref).map_or(0, |data| data.remaining() as u64)
}

impl<D: Buf, E> State<D, E> {
    fn poll_source(&mut self, cx: &mut Context<'_>) -> Poll<Option<Part<D, E>>> {
        let Some(source) = &mut self.source else { return Poll::Ready(None) };
        let part = ready!(source.body.as_mut().poll_frame(cx));
        if !matches!(part, Some(Ok(_))) || source.body.is_end_stream() {
            self.source = None;
        }
        Poll::Ready(part)
    }

    fn poll_ahead(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while !self.is_being_read && self.bytes_ahead < READ_AHEAD {
            let Some(part) = ready!(self.poll_source(cx)) else { break };
            self.bytes_ahead += size_of(&part);
            self.ahead.push_back(part);
        }
        Poll::Ready(())
    }
}

impl<D: Buf, E> HeldBody<D, E> {
    pub(crate) fn new(
        body: impl Body<Data = D, Error = E> + Send + 'static,
        permit: Box<dyn Permit>,
    ) -> Self {
        Self::from_source(
            (!body.is_end_stream()).then(|| Source { body: Box::pin(body), _permit: permit }),
        )
    }

    pub(crate) fn empty() -> Self {
        Self::from_source(None)
    }

    fn from_source(source: Option<Source<D, E>>) -> Self {
        let state = State { source, ahead: VecDeque::new(), bytes_ahead: 0, is_being_read: false };
        Self { state: Arc::new(Mutex::new(state)), reading_ahead: None }
    }

    /// A caller that collects all its responses before it reads any would otherwise wait for its own slots for ever.
    pub(crate) fn read_ahead_if_neglected(mut self, neglect: &Neglect) -> Self
    where
        D: Send + 'static,
        E: Send + 'static,
    {
        let runtime = tokio::runtime::Handle::try_current().ok().filter(|_| !self.is_end_stream());
        self.reading_ahead = runtime.map(|runtime| {
            let (state, Neglect(is_usual)) = (Arc::clone(&self.state), neglect.clone());
            let read_ahead = async move {
                if !*lock(&is_usual) {
                    SystemClock.sleep_until(SystemClock.now() + NEGLECT).await;
                    *lock(&is_usual) = true;
                }
                poll_fn(|cx| lock(&state).poll_ahead(cx)).await;
            };
            runtime.spawn(read_ahead).abort_handle()
        });
        self
    }
}

impl<D: Buf, E> Body for HeldBody<D, E> {
    type Data = D;
    type Error = E;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Part<D, E>>> {
        self.reading_ahead.take().inspect(AbortHandle::abort);
        let mut state = lock(&self.state);
        state.is_being_read = true;
        let Some(part) = state.ahead.pop_front() else { return state.poll_source(cx) };
        state.bytes_ahead -= size_of(&part);
        Poll::Ready(Some(part))
    }

    fn is_end_stream(&self) -> bool {
        let state = lock(&self.state);
        state.source.is_none() && state.ahead.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        let state = lock(&self.state);
        let rest =
            state.source.as_ref().map_or(SizeHint::with_exact(0), |source| source.body.size_hint());
        let mut hint = SizeHint::new();
        hint.set_lower(rest.lower().saturating_add(state.bytes_ahead));
        rest.upper().inspect(|upper| hint.set_upper(upper.saturating_add(state.bytes_ahead)));
        hint
    }
}

impl<D, E> Drop for HeldBody<D, E> {
    fn drop(&mut self) {
        self.reading_ahead.as_ref().inspect(|task| task.abort());
        // Now, and not when the task that reads ahead has gone.
        let _source = lock(&self.state).source.take();
    }
}

impl<D, E> fmt::Debug for HeldBody<D, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HeldBody").finish_non_exhaustive()
    }
}
