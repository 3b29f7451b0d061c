//! The hooks without the `diagnostics` feature: no size and no code. `hooks.rs` says what each is for.

#![cfg_attr(
    not(feature = "std"),
    allow(dead_code, reason = "the channel and the throttle use some")
)]

mod claim;

pub(crate) use claim::{Claim, Kind};

#[derive(Clone, Copy)]
pub(crate) struct Site;

impl Site {
    #[inline(always)]
    pub(crate) const fn caller() -> Self {
        Self
    }
}

#[derive(Debug)]
pub struct Primitive;

impl Primitive {
    #[inline(always)]
    pub(crate) const fn new(_: Kind, _capacity: usize) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) const fn unreported() -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn set_capacity(&self, _: i64) {}

    #[inline(always)]
    pub(crate) fn waiter(&self, _: Option<Claim>, _: Site) -> Entry {
        Entry
    }

    #[inline(always)]
    pub(crate) fn holder(&self, _: Claim, _: Site) -> Entry {
        Entry
    }
}

pub(crate) struct Entry;

impl Entry {
    pub(crate) const NONE: Self = Self;

    #[inline(always)]
    pub(crate) fn id(&self) -> EntryId {
        EntryId
    }

    #[inline(always)]
    pub(crate) fn set_claim(&mut self, _: Claim) {}

    #[inline(always)]
    pub(crate) fn split(&mut self, _kept: Claim, _given: Claim) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn end(&mut self) {}
}

#[derive(Clone, Copy)]
pub(crate) struct EntryId;

impl EntryId {
    #[inline(always)]
    pub(crate) fn decide(self, _is_granted: bool) {}
}
