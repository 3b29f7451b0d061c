//! One request's options, and its wait.

use std::future::poll_fn;
use std::task::{Poll, ready};

use baton_sync::ThrottleError;
use baton_sync::throttle::limiter::{Backend, BoxError, RequestOptions};
use baton_sync::throttle::{Priority, Seniority};
use futures_util::future::BoxFuture;

use crate::backoff::Restraint;
use crate::permit::Claim;
use crate::{FleetError, FleetPermit, FleetThrottle};

impl FleetThrottle {
    /// Starts a request, to be given costs or a priority.
    pub fn request(&self) -> FleetRequest {
        FleetRequest { throttle: self.clone(), options: RequestOptions::default() }
    }

    /// Waits for permission to make a request of cost 1. The future borrows nothing.
    pub fn acquire(&self) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.acquire_with_cost(1)
    }

    /// Waits for permission to make one request that counts `cost` against each unnamed budget.
    pub fn acquire_with_cost(
        &self,
        cost: u64,
    ) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.request().cost(cost).into_future()
    }

    /// Asks Redis once, unless the answer is already known, and is refused with [`NotReady`](baton_sync::ThrottleError::NotReady) rather than wait.
    pub fn try_acquire(
        &self,
    ) -> impl Future<Output = Result<FleetPermit, FleetError>> + Send + use<> {
        self.request().try_acquire()
    }

    /// Waits for a permit of cost 1, calls `make`, and holds the permit while its future runs.
    pub fn run_with<M: FnOnce() -> F, F: IntoFuture>(
        &self,
        make: M,
    ) -> impl Future<Output = Result<F::Output, FleetError>> + use<M, F> {
        self.request().run_with(make)
    }
}

/// A request that has yet to ask for its permit, as [`baton_sync::throttle::Request`] is. Await it.
#[derive(Clone, Debug)]
#[must_use = "a request does nothing until it is awaited"]
pub struct FleetRequest {
    pub(crate) throttle: FleetThrottle,
    pub(crate) options: RequestOptions,
}

impl FleetRequest {
    /// What it counts against each unnamed budget. The default is 1.
    pub fn cost(mut self, cost: u64) -> Self {
        self.options.cost = cost;
        self
    }

    /// What it counts against the budgets called `name`. The default is 0.
    pub fn named_cost(mut self, name: &'static str, cost: u64) -> Self {
        self.options.named_costs.push((name, cost));
        self
    }

    /// Its priority within this replica. Replicas take turns whatever their priorities.
    pub fn priority(mut self, priority: Priority) -> Self {
        self.options.priority = priority;
        self
    }

    /// Has a retry wait ahead of those in this replica that came after its first attempt.
    pub fn seniority(mut self, first_attempt: Seniority) -> Self {
        self.options.seniority = Some(first_attempt);
        self
    }

    /// [`FleetThrottle::try_acquire`], with these options.
    pub async fn try_acquire(self) -> Result<FleetPermit, FleetError> {
        self.admit_alone(true).await
    }

    /// [`FleetThrottle::run_with`], with these options.
    pub async fn run_with<M: FnOnce() -> F, F: IntoFuture>(
        self,
        make: M,
    ) -> Result<F::Output, FleetError> {
        let _permit = self.await?;
        Ok(make().await)
    }

    async fn admit_alone(self, is_try: bool) -> Result<FleetPermit, FleetError> {
        self.admit(is_try, &mut ()).await.expect("`()` never fails")
    }

    /// The outer error is the backend's.
    pub(crate) async fn admit(
        self,
        is_try: bool,
        backend: &mut (dyn Backend + Send),
    ) -> Result<Result<FleetPermit, FleetError>, BoxError> {
        let Self { throttle, options } = self;
        let (settings, key) = (&throttle.replica().settings, throttle.record());
        let joined = settings.cost_of(&options).and_then(|cost| {
            let backoff = settings.backoff.request(key, &options, settings.transit_of(&options));
            let Restraint { paused_for, even_share } = settings.backoff.restraint(key);
            if !paused_for.is_zero() && backoff.estimated_wait().is_none() {
                return Err(ThrottleError::GaveUp);
            }
            let max_keys = options.max_keys.filter(|_| !options.ignores_max_keys);
            throttle.replica().join(key, max_keys, |lane, id, turn| {
                lane.join(id, cost, &options, is_try, turn);
                lane.subject_to(id, backoff);
                lane.set_even_share(even_share);
            })
        });
        let claim = match joined {
            Ok(id) => Claim { throttle, id },
            Err(refusal) => return Ok(Err(refusal.into())),
        };
        let mut has_asked_backend = false;
        let departure = poll_fn(|cx| {
            loop {
                let granted = claim
                    .throttle
                    .with_lane(|lane, turn| lane.poll_granted(claim.id, cx.waker(), turn));
                if !matches!(granted, Poll::Ready(Ok(()))) && std::mem::take(&mut has_asked_backend)
                {
                    backend.give_back();
                }
                if let Err(error) = ready!(granted) {
                    return Poll::Ready(Ok::<_, BoxError>(Err(error)));
                }
                has_asked_backend = true;
                ready!(backend.poll_ready(cx))?;
                if let Some(departure) =
                    claim.throttle.with_lane(|lane, turn| lane.take_up(claim.id, turn))
                {
                    return Poll::Ready(Ok(Ok(departure)));
                }
            }
        });
        Ok(departure.await?.map(|departure| FleetPermit {
            backoff: departure.backoff,
            claim,
            cost: options.cost,
            seniority: departure.seniority.into(),
        }))
    }
}

impl IntoFuture for FleetRequest {
    type Output = Result<FleetPermit, FleetError>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.admit_alone(false))
    }
}
