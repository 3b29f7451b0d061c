//! The service behind the layer, as the backend that a request waits for.

use std::marker::PhantomData;
use std::task::{Context, Poll};

use tower_service::Service;

use crate::throttle::backend::{Backend, BoxError};

/// The inner service, for requests of type `R`.
pub(super) struct Inner<'a, S, R>(&'a mut S, PhantomData<fn(R)>);

impl<'a, S, R> Inner<'a, S, R> {
    pub(super) fn new(service: &'a mut S) -> Self {
        Self(service, PhantomData)
    }
}

impl<S: Service<R, Error: Into<BoxError>> + Clone, R> Backend for Inner<'_, S, R> {
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_ready(cx).map_err(Into::into)
    }

    /// Tower has no way to give readiness back but to drop the service that has it.
    fn give_back(&mut self) {
        *self.0 = self.0.clone();
    }
}
