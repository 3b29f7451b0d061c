//! A throttle as tower middleware.

mod future;
mod inner;
mod service;

pub use future::ResponseFuture;
pub use service::ThrottleService;
use tower_layer::Layer;

use super::handle::Throttle;

/// Puts a [`Throttle`] in front of services. All its clones, and all the services that it wraps, share that throttle.
///
/// ```
/// use baton_sync::throttle::{Throttle, ThrottleLayer};
/// use tower::{ServiceBuilder, ServiceExt};
///
/// # futures::executor::block_on(async {
/// let service = ServiceBuilder::new()
///     .layer(ThrottleLayer::new(Throttle::builder().max_concurrent(8).build()?))
///     .service_fn(async |n: u32| Ok::<_, std::io::Error>(n + 1));
/// assert_eq!(service.oneshot(1).await?, 2);
/// # Ok::<(), tower::BoxError>(())
/// # }).unwrap();
/// ```
#[derive(Clone, Debug)]
pub struct ThrottleLayer {
    throttle: Throttle,
    has_backpressure: bool,
}

impl ThrottleLayer {
    /// Makes a layer. Keep a clone of `throttle` to change it, close it or read its stats.
    pub fn new(throttle: Throttle) -> Self {
        Self { throttle, has_backpressure: false }
    }

    /// Waits in `poll_ready`, as tower's own limits do, so that `load_shed`, `buffer` and balancers see the wait.
    ///
    /// A service that is ready holds a slot and a share of each rate. They are charged when it is called, and
    /// come back whole if it is dropped first. A refusal that is not a close comes from the next call, since
    /// to tower an error from `poll_ready` means that the service is dead.
    #[must_use]
    pub fn with_backpressure(self) -> Self {
        Self { has_backpressure: true, ..self }
    }
}

impl<S> Layer<S> for ThrottleLayer {
    type Service = ThrottleService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        ThrottleService::new(inner, self.throttle.clone(), self.has_backpressure)
    }
}
