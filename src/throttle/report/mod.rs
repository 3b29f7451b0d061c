//! What a named throttle tells `tracing` and `metrics`. Without those features all this compiles to nothing.
//!
//! Both run their users' code, so an event is reported by the future or permit that it happened to, outside
//! every lock. No event knows its key.

mod event;
#[cfg(feature = "metrics")]
mod metrics;
#[cfg(feature = "tracing")]
mod tracing;

use std::sync::Arc;

pub(super) use event::Event;

#[derive(Clone)]
pub(super) struct Reporter {
    #[cfg(any(feature = "metrics", feature = "tracing"))]
    name: Option<Arc<str>>,
}

#[cfg(any(feature = "metrics", feature = "tracing"))]
impl Reporter {
    pub(super) fn new(name: Option<Arc<str>>) -> Self {
        #[cfg(feature = "metrics")]
        if name.is_some() {
            metrics::describe();
        }
        Self { name }
    }

    #[inline]
    pub(super) fn report(&self, event: impl FnOnce() -> Event) {
        if let Some(name) = &self.name {
            Self::send(name, event());
        }
    }

    #[cold]
    fn send(name: &Arc<str>, event: Event) {
        #[cfg(feature = "metrics")]
        metrics::record(name, event);
        #[cfg(feature = "tracing")]
        tracing::record(name, event);
    }
}

#[cfg(not(any(feature = "metrics", feature = "tracing")))]
impl Reporter {
    pub(super) fn new(_name: Option<Arc<str>>) -> Self {
        Self {}
    }

    #[inline]
    pub(super) fn report(&self, _event: impl FnOnce() -> Event) {}
}
