//! What middleware needs of a throttle, so that it can take a local one, a keyed one or a fleet's alike.
//!
//! You need these only to write such middleware, or a throttle of your own for it. Methods that are added
//! to the traits will have defaults.

use std::boxed::Box;
use std::future::poll_fn;
use std::hash::Hash;
use std::pin::Pin;
use std::time::Duration;
use std::vec::Vec;

use super::backend::AcquireWithBackend;
pub use super::backend::{Backend, BoxError};
pub use super::balance::Balance;
use super::handle::Throttle;
use super::keyed::{KeyedThrottle, Room};
use super::limit::Limit;
use super::permit::ThrottlePermit;
use super::priority::{Priority, Seniority};
use super::refusal::lone_pause;
pub use super::refusal::{RetryAdvice, ServerRefusal};
pub use super::remaining::Remaining;
use super::request::Request;

/// The future of [`Limiter::admit`].
pub type Admitting<'a> =
    Pin<Box<dyn Future<Output = Result<Box<dyn Permit>, BoxError>> + Send + 'a>>;

/// A throttle whose keys are `K`. One with no keys is a `Limiter<()>`.
pub trait Limiter<K = ()>: Send + Sync + 'static {
    /// Waits until the request may go and `backend` is ready. Cancel-safe.
    fn admit<'a>(
        &'a self,
        key: &'a K,
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a>;

    /// How long the rates and the pause would hold such a request, as far as can be told at once.
    fn wait_hint(&self, key: &K, options: &RequestOptions) -> Option<Duration>;

    /// Whether it will refuse everyone from now on.
    fn has_closed(&self) -> bool;

    /// Whether the key's own limits are known to have room for such a request. If one has just been refused, the cause
    /// then lies in something that all keys share. By default this is not known.
    fn key_has_room(&self, _key: &K, _options: &RequestOptions) -> bool {
        false
    }

    /// Whether the key is live or has limits of its own. By default this is not known.
    fn knows_key(&self, _key: &K) -> bool {
        false
    }

    /// The share of its [bound on keys](RequestOptions::max_keys) that live keys take up. At 1 a new key would be
    /// refused. By default this is not known.
    fn key_fullness(&self, _options: &RequestOptions) -> Option<f64> {
        None
    }

    /// What each of the key's rates and budgets has left for such requests. By default there is nothing to tell.
    ///
    /// A shared throttle has no entries of its own. Where it has less left than the key, it lowers the key's.
    fn balances(&self, _key: &K, _options: &RequestOptions) -> Vec<Balance> {
        Vec::new()
    }
}

/// Permission to make one request, which ends when it is dropped. The methods are [`ThrottlePermit`]'s.
#[allow(missing_docs, reason = "they are documented there")]
pub trait Permit: Send + Sync + 'static {
    fn answered_with(&mut self, remaining: &[Remaining]);
    fn overloaded(&mut self);
    fn pause_for(&mut self, duration: Duration);
    fn seniority(&self) -> Seniority;

    /// By default this pauses for the server's hint. With none it pauses for 40 ms, then for a second and then for
    /// three seconds, as the same request is refused again. It then calls `overloaded`, and `answered_with` with no
    /// reset later than the hint.
    fn refused(&mut self, refusal: &ServerRefusal) -> RetryAdvice {
        let backoff = Duration::from_nanos(lone_pause(refusal.earlier_refusals));
        self.pause_for(refusal.hint().unwrap_or(backoff).min(refusal.max_pause));
        self.overloaded();
        let mut remaining = refusal.remaining.clone();
        for quota in &mut remaining {
            quota.reset_in = quota.reset_in.min(refusal.hint().unwrap_or(Duration::MAX));
        }
        self.answered_with(&remaining);
        let exhausted = remaining.iter().filter(|quota| quota.left == 0);
        let wait = exhausted.map(|quota| quota.reset_in).chain(refusal.hint()).max();
        RetryAdvice::new(wait.is_none_or(|wait| wait < refusal.max_pause), self.seniority())
    }

    /// By default this does nothing.
    fn failed(&mut self) {}

    /// By default this calls `failed`, and advises no retry.
    fn timed_out(&mut self) -> RetryAdvice {
        self.failed();
        RetryAdvice::new(false, self.seniority())
    }

    /// Corrects an [estimate](RequestOptions::is_cost_estimated) for a [`Limit::Budget`] or a [`Limit::NamedBudget`], as
    /// [`ThrottlePermit::settle_named`] does. It charges no more than the budget can hold, and ignores a budget that the
    /// throttle does not have. By default the estimate stands.
    fn settle_estimate(&mut self, _budget: Limit, _actual: u64) {}
}

/// The options of a [`Request`], apart from any throttle.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RequestOptions {
    /// See [`Request::cost`].
    pub cost: u64,
    /// See [`Request::named_cost`].
    pub named_costs: Vec<(&'static str, u64)>,
    /// Named costs that need no budget. Where the throttle has none of that name, the cost counts only against what the
    /// server [says is left](ThrottlePermit::answered_with). A limiter may ignore these.
    pub optional_costs: Vec<(&'static str, u64)>,
    /// Whether the costs are guesses. One that is more than a budget can ever hold then counts as all that the budget
    /// holds, and the request is not refused for it. A limiter may ignore this.
    pub is_cost_estimated: bool,
    /// See [`Request::priority`].
    pub priority: Priority,
    /// See [`Request::seniority`].
    pub seniority: Option<Seniority>,
    /// See [`Request::or_max_transit`].
    pub max_transit: Duration,
    /// Whether `max_transit` is only an upper bound, as for [`Request::or_estimated_transit`]. A limiter may ignore this.
    pub estimates_transit: bool,
    /// Whether a throttle that was given neither `max_queue` nor `max_wait` treats the request as under `max_queue(0)`.
    ///
    /// If only a shared throttle was given one, a request waits if that throttle alone holds it up and no other request
    /// of its key is waiting.
    pub needs_queue_bound: bool,
    /// The [`max_keys`](super::KeyedThrottleBuilder::max_keys) of a keyed throttle that was given none.
    pub max_keys: Option<usize>,
    /// Whether a new key is let past the bound on keys, because the caller keeps to that itself by
    /// [`Limiter::key_fullness`]. A limiter may ignore this.
    pub ignores_max_keys: bool,
}

impl Default for RequestOptions {
    fn default() -> Self {
        Self {
            cost: 1,
            named_costs: Vec::new(),
            optional_costs: Vec::new(),
            is_cost_estimated: false,
            priority: Priority::Normal,
            seniority: None,
            max_transit: Duration::ZERO,
            estimates_transit: false,
            needs_queue_bound: false,
            max_keys: None,
            ignores_max_keys: false,
        }
    }
}

impl RequestOptions {
    fn apply_to(&self, mut request: Request) -> Request {
        request.spec.needs_queue_bound = self.needs_queue_bound;
        let request = request.cost(self.cost).priority(self.priority);
        let request = match self.estimates_transit {
            true => request.or_estimated_transit(self.max_transit),
            false => request.or_max_transit(self.max_transit),
        };
        let mut request = self.seniority.into_iter().fold(request, Request::seniority);
        let cost = &mut request.spec.cost;
        self.optional_costs.iter().for_each(|&(name, amount)| cost.set_named(name, amount, true));
        self.named_costs.iter().for_each(|&(name, amount)| cost.set_named(name, amount, false));
        if self.is_cost_estimated {
            let rates = request.driver.and_shared().flat_map(|driver| driver.rates());
            cost.lower(rates.map(|(limit, rate)| (limit, rate.capacity())));
        }
        request
    }

    fn admit<'a>(&self, request: Request, backend: &'a mut (dyn Backend + Send)) -> Admitting<'a> {
        let mut acquire = AcquireWithBackend::new(self.apply_to(request.for_middleware()));
        Box::pin(poll_fn(move |cx| {
            acquire.poll(cx, backend).map(|permit| Ok(Box::new(permit?) as _))
        }))
    }
}

impl Limiter for Throttle {
    fn admit<'a>(
        &'a self,
        (): &'a (),
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        options.admit(self.request(), backend)
    }

    fn wait_hint(&self, (): &(), options: &RequestOptions) -> Option<Duration> {
        options.apply_to(self.request()).estimated_wait()
    }

    fn balances(&self, (): &(), options: &RequestOptions) -> Vec<Balance> {
        let Request { driver, spec, .. } = options.apply_to(self.request());
        driver.balances(&spec)
    }

    fn has_closed(&self) -> bool {
        self.is_closed()
    }
}

impl<K: Hash + Eq + Clone + Send + Sync + 'static> Limiter<K> for KeyedThrottle<K> {
    fn admit<'a>(
        &'a self,
        key: &'a K,
        options: &'a RequestOptions,
        backend: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        let room = match options.ignores_max_keys {
            true => Room::Regardless,
            false => Room::WithinBoundOr(options.max_keys),
        };
        options.admit(Request::new(self.keys().driver(key, room)), backend)
    }

    fn knows_key(&self, key: &K) -> bool {
        self.keys().knows(key)
    }

    fn key_fullness(&self, options: &RequestOptions) -> Option<f64> {
        self.keys().fullness(options.max_keys)
    }

    fn wait_hint(&self, key: &K, options: &RequestOptions) -> Option<Duration> {
        options.apply_to(self.trial_request(key)).estimated_wait()
    }

    fn key_has_room(&self, key: &K, options: &RequestOptions) -> bool {
        let Request { driver, spec, .. } = options.apply_to(self.trial_request(key));
        driver.has_room(&spec)
    }

    fn balances(&self, key: &K, options: &RequestOptions) -> Vec<Balance> {
        let Request { driver, spec, .. } = options.apply_to(self.trial_request(key));
        driver.balances(&spec)
    }

    fn has_closed(&self) -> bool {
        self.is_closed()
    }
}

impl Permit for ThrottlePermit {
    fn answered_with(&mut self, remaining: &[Remaining]) {
        self.answered_with(remaining);
    }

    fn overloaded(&mut self) {
        self.overloaded();
    }

    fn pause_for(&mut self, duration: Duration) {
        Self::pause_for(self, duration);
    }

    fn seniority(&self) -> Seniority {
        self.seniority()
    }

    fn refused(&mut self, refusal: &ServerRefusal) -> RetryAdvice {
        self.refused(refusal)
    }

    fn failed(&mut self) {
        self.failed();
    }

    fn timed_out(&mut self) -> RetryAdvice {
        self.timed_out()
    }

    fn settle_estimate(&mut self, budget: Limit, actual: u64) {
        self.settle_up_to_capacity(budget, actual);
    }
}
