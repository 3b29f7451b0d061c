//! The hooks without the `diagnostics` feature: no size and no code. `hooks.rs` says what each is for.

#![cfg_attr(not(feature = "std"), allow(dead_code, reason = "what needs `std` uses some"))]

mod claim;

#[cfg(feature = "std")]
pub(crate) use claim::Probe;
pub(crate) use claim::{Claim, Kind};

#[derive(Clone, Copy)]
pub(crate) struct Site;

#[derive(Clone, Copy)]
pub(crate) struct Origin;

#[derive(Debug)]
pub(crate) struct Entry;

pub(crate) struct Rendezvous;

pub(crate) struct Notice;

#[derive(Debug)]
pub struct Primitive;

macro_rules! empty {
    ($($type:ident { $(fn $name:ident($($parameter:tt)*) $(-> $output:ident)?;)* })*) => {$(
        impl $type {$(
            #[inline(always)]
            pub(crate) const fn $name($($parameter)*) $(-> $output)? {
                $($output)?
            }
        )*}
    )*};
}

empty! {
    Site {
        fn caller() -> Site;
    }
    Origin {
        fn caller(_: Kind) -> Origin;
        fn unreported() -> Origin;
    }
    Entry {
        fn caller() -> Entry;
        fn at(_: Site) -> Entry;
        fn site(&self) -> Site;
        fn take(&mut self) -> Entry;
        fn set_site(&mut self, _: Site);
    }
    Rendezvous {
        fn new() -> Rendezvous;
        fn decide(&self, _: bool) -> Notice;
    }
    Primitive {
        fn new(_: Kind, _: usize) -> Primitive;
        fn of(_: Origin, _: usize) -> Primitive;
        fn origin(&self) -> Origin;
        fn site(&self) -> Site;
        fn add_capacity(&self, _: i64);
        fn close(&self);
        fn wait(&self, _: &mut Entry, _: Claim);
        fn wait_at(&self, _: &impl Sized, _: &mut Entry, _: Claim);
        fn wait_in_line(&self, _: &mut Entry, _: Claim, _: &Rendezvous);
        fn grant(&self, _: &mut Entry, _: Claim);
        fn deliver(&self, _: Notice);
        fn hold(&self, _: Entry, _: Claim) -> Entry;
        fn split(&self, _: &mut Entry, _: Claim, _: Claim) -> Entry;
        fn end(&self, _: &mut Entry);
        fn give_up(&self, _: &mut Entry);
        fn serve(&self, _: Site);
    }
}
