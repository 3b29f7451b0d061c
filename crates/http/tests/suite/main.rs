//! Real clients against real servers, on loopback.

#![cfg(feature = "reqwest")]

mod addresses;
mod bodies;
#[cfg(feature = "axum")]
mod callers;
mod costs;
mod defaults;
mod fields;
mod floods;
mod grpc;
mod hints;
mod judges;
#[cfg(feature = "tokens")]
mod learning;
#[cfg(feature = "tokens")]
mod models;
mod nginx;
mod patience;
#[cfg(feature = "tokens")]
mod providers;
mod queueing;
mod refusal_responses;
mod refusals;
mod sdk_bodies;
mod shedding;
mod simulated;
mod simulation;
mod specs;
mod support;
mod unread;
mod verdicts;

use baton_sync_http::*;
use static_assertions::assert_impl_all;

assert_impl_all!(ThrottleMiddleware: Send, Sync, Clone);
assert_impl_all!(ThrottleClientLayer: Send, Sync, Clone);
assert_impl_all!(ShedLayer: Send, Sync, Clone);
assert_impl_all!(HeldBody: Send, Sync, Unpin);
