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
    #[cfg(feature = "metrics")]
    levels: Option<Arc<metrics::Levels>>,
}

#[cfg_attr(not(any(feature = "metrics", feature = "tracing")), allow(unused_variables))]
impl Reporter {
    pub(super) fn new(name: Option<Arc<str>>) -> Self {
        Self {
            #[cfg(feature = "metrics")]
            levels: name.as_ref().map(metrics::start),
            #[cfg(any(feature = "metrics", feature = "tracing"))]
            name,
        }
    }

    #[inline]
    pub(super) fn report(&self, event: impl FnOnce() -> Event) {
        #[cfg(any(feature = "metrics", feature = "tracing"))]
        if let Some(name) = &self.name {
            self.send(name, event());
        }
    }

    #[cfg(any(feature = "metrics", feature = "tracing"))]
    #[cold]
    fn send(&self, name: &Arc<str>, event: Event) {
        #[cfg(feature = "metrics")]
        self.levels.iter().for_each(|levels| metrics::record(name, levels, event));
        #[cfg(feature = "tracing")]
        tracing::record(name, event);
    }
}
