//! No way of mapping a borrowed guard lets a short lifetime out.
//!
//! Each case is a function that takes a `guard` for `'a`, and tries to make it point at `local`, which lives for `'s`. It must
//! not compile. Its twin differs only in the bound `'s: 'a`, and must.

macro_rules! cases {
    ($($name:ident($guard:ty, $local:ty) -> $result:ty = $body:expr;)*) => {$(
        #[doc = cases!(@function "compile_fail", "'s", $guard, $local, $result, $body)]
        #[doc = cases!(@function "", "'s: 'a", $guard, $local, $result, $body)]
        mod $name {}
    )*};
    (@function $attribute:literal, $short:literal, $guard:ty, $local:ty, $result:ty, $body:expr) => {
        concat!(
            "```", $attribute, "\nuse baton_sync::{generic::*, *};\n",
            "fn leak<'x, T>(value: T) -> &'x mut T { Box::leak(Box::new(value)) }\n",
            "fn escape<'a, ", $short, ">", stringify!((guard: $guard, local: $local) -> $result { $body }),
            "\n```",
        )
    };
}

// A read guard is covariant, so a lifetime in its data can be shortened before the map, or in a function's argument
// lengthened after it.
cases! {
    shortened_then_map(RwLockReadGuard<'a, &'static u8>, &'s u8) -> RwLockReadGuard<'a, u8> =
        RwLockReadGuard::<&'s u8>::map(guard, |_| local);
    shortened_then_try_map(RwLockReadGuard<'a, &'static u8>, &'s u8) -> RwLockReadGuard<'a, u8> =
        RwLockReadGuard::<&'s u8>::try_map(guard, |_| Some(local)).unwrap();
    shortened_apart_from_its_handle(RwLockReadGuard<'a, &'static u8>, &'s u8) -> RwLockReadGuard<'a, u8> =
        SharedGuard::<_, &'s u8>::map(guard, |_| local);
    map_then_lengthened(RwLockReadGuard<'a, ()>, &'s fn(&'s u8)) -> RwLockReadGuard<'a, fn(&'static u8)> =
        RwLockReadGuard::map::<_, fn(&'s u8)>(guard, |_| local);
    downgrade_map_then_lengthened(RwLockWriteGuard<'a, ()>, &'s fn(&'s u8)) -> RwLockReadGuard<'a, fn(&'static u8)> =
        RwLockWriteGuard::downgrade_map::<_, fn(&'s u8)>(guard, |_| local);
    downgrade(RwLockWriteGuard<'a, &'static u8>, &'s u8) -> RwLockReadGuard<'a, u8> =
        RwLockReadGuard::<&'s u8>::map(guard.downgrade(), |_| local);
    downgrade_to_upgradable(RwLockWriteGuard<'a, &'static u8>, &'s u8) -> RwLockReadGuard<'a, u8> =
        RwLockReadGuard::<&'s u8>::map(guard.downgrade_to_upgradable().downgrade(), |_| local);
    upgradable_downgrade(RwLockUpgradableReadGuard<'a, &'static u8>, &'s u8) -> RwLockReadGuard<'a, u8> =
        RwLockReadGuard::<&'s u8>::map(guard.downgrade(), |_| local);
}

// Any guard can be mapped in two steps: to a leaked box that holds the short reference, and then through it.
cases! {
    read_map(RwLockReadGuard<'a, ()>, &'s u8) -> RwLockReadGuard<'a, u8> =
        SharedGuard::map(RwLockReadGuard::map(guard, |_| &*leak(local)), |inner| &**inner);
    read_try_map(RwLockReadGuard<'a, ()>, &'s u8) -> RwLockReadGuard<'a, u8> =
        SharedGuard::map(RwLockReadGuard::try_map(guard, |_| Some(&*leak(local))).unwrap(), |inner| &**inner);
    downgrade_map(RwLockWriteGuard<'a, ()>, &'s u8) -> RwLockReadGuard<'a, u8> =
        SharedGuard::map(RwLockWriteGuard::downgrade_map(guard, |_| &*leak(local)), |inner| &**inner);
    try_downgrade_map(RwLockWriteGuard<'a, ()>, &'s u8) -> RwLockReadGuard<'a, u8> =
        SharedGuard::map(RwLockWriteGuard::try_downgrade_map(guard, |_| Some(&*leak(local))).unwrap(), |inner| &**inner);
    into_mapped(RwLockWriteGuard<'a, ()>, &'s mut u8) -> RwLockMappedWriteGuard<'a, u8> =
        ExclusiveGuard::map(ExclusiveGuard::map(RwLockWriteGuard::into_mapped(guard), |_| leak(local)), |inner| &mut **inner);
}

macro_rules! exclusive_cases {
    ($($name:ident: $guard:ident -> $mapped:ident,)*) => {$(
        mod $name {
            cases! {
                map($guard<'a, ()>, &'s mut u8) -> $mapped<'a, u8> =
                    $mapped::map($guard::map(guard, |_| leak(local)), |inner| &mut **inner);
                try_map($guard<'a, ()>, &'s mut u8) -> $mapped<'a, u8> =
                    $mapped::try_map($guard::try_map(guard, |_| Some(leak(local))).unwrap(), |inner| Some(&mut **inner)).unwrap();
            }
        }
    )*};
}

exclusive_cases! {
    mutex: MutexGuard -> MappedMutexGuard,
    mapped_mutex: MappedMutexGuard -> MappedMutexGuard,
    write: RwLockWriteGuard -> RwLockMappedWriteGuard,
    mapped_write: RwLockMappedWriteGuard -> RwLockMappedWriteGuard,
}
