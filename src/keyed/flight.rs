//! A once-cell for each key, which leaves the table as it is set.

use std::borrow::{Borrow, ToOwned};
use std::convert::Infallible;
use std::fmt;
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::Deferred;
use super::table::{Entry, Lease, Table};
use crate::diagnostics::{Kind, Origin, Site};
use crate::once::{Attempt, Once, poll_init};
use crate::wait::named_future;

/// Lets all who ask for one key at the same time share one piece of work, such as the refresh of a cache entry.
/// Clones share their keys.
///
/// ```
/// use baton_sync::SingleFlight;
///
/// # async fn fetch(_: &str) -> u32 { 7 }
/// # futures::executor::block_on(async {
/// let prices = SingleFlight::<String, u32>::new();
/// assert_eq!(prices.run("tea", || fetch("tea")).await, 7);
/// # });
/// ```
pub struct SingleFlight<K, V>(Arc<Table<K, Once<V>>>, Origin);

impl<K: Hash + Eq, V: Clone> SingleFlight<K, V> {
    /// Creates one with nothing in flight.
    #[track_caller]
    pub fn new() -> Self {
        Self(Arc::new(Table::new()), Origin::caller(Kind::SingleFlight))
    }

    /// Runs `work`, unless another caller is running its own for `key`. Then it waits, and gives a clone of that result.
    ///
    /// An error is shared like any other result. Nothing is cached: whoever comes after the work has ended runs its own.
    /// Work that asks for its own key waits for ever.
    ///
    /// # Cancel safety
    ///
    /// If the future that runs its work is dropped, or that work panics, the next in line runs its own.
    #[track_caller]
    pub fn run<Q, F, Fut>(&self, key: &Q, work: F) -> Flight<K, V, F, Fut>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        F: FnOnce() -> Fut,
        Fut: Future<Output = V>,
    {
        Flight {
            attempt: Deferred::new((
                self.0.entry(key, Once::holding(self.1, None)),
                Site::caller(),
                work,
            )),
            start: |(entry, site, work)| {
                Attempt::new(entry.enter(), site, work, |lease, work, running, cx| {
                    let result = ready!(poll_init(work, running, cx));
                    lease.retire();
                    Poll::Ready(Ok(result))
                })
            },
            clone: V::clone,
        }
    }
}

impl<K: Hash + Eq, V: Clone> Default for SingleFlight<K, V> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> SingleFlight<K, V> {
    /// The number of keys whose work is under way.
    pub fn live_keys(&self) -> usize {
        self.0.len()
    }
}

impl<K, V> Clone for SingleFlight<K, V> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), self.1)
    }
}

impl<K, V> fmt::Debug for SingleFlight<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SingleFlight").field("live_keys", &self.live_keys()).finish_non_exhaustive()
    }
}

type Call<K, V, F> = (Entry<K, Once<V>>, Site, F);
type Started<K, V, F, Fut> = Attempt<Lease<K, Once<V>>, V, Infallible, F, Fut>;
type Start<K, V, F, Fut> = fn(Call<K, V, F>) -> Started<K, V, F, Fut>;

pin_project! {
    /// The future of [`SingleFlight::run`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Flight<K, V, F, Fut> {
        #[pin]
        attempt: Deferred<Call<K, V, F>, Started<K, V, F, Fut>>,
        // These stand in for bounds on the `Future` impl, with which a task that joins this future would not be `Send`.
        start: Start<K, V, F, Fut>,
        clone: fn(&V) -> V,
    }
}

named_future!([K, V, F, Fut] Flight<K, V, F, Fut>, attempt);

impl<K, V, F, Fut> Future for Flight<K, V, F, Fut> {
    type Output = V;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<V> {
        let (clone, this) = (self.clone, self.project());
        let result = this
            .attempt
            .poll(*this.start, |attempt| attempt.poll(cx, |once| once.get().map(clone)));
        result.map(|Ok(value)| value)
    }
}
