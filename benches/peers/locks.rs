//! Every contender's semaphore, mutex and RW lock, behind one trait each.

use std::ops::{Deref, DerefMut};

use crate::row::Named;

pub trait Semaphore: Named + Send + Sync + 'static {
    fn with(permits: usize) -> Self;
    fn permit(&self) -> impl Future<Output = impl Send> + Send;
}

pub trait Mutex: Named + Send + Sync + 'static {
    fn with(value: u64) -> Self;
    fn guard(&self) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send;
}

pub trait RwLock: Named + Send + Sync + 'static {
    fn with(value: u64) -> Self;
    fn read_guard(&self) -> impl Future<Output = impl Deref<Target = u64> + Send> + Send;
    fn write_guard(&self) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send;
}

macro_rules! named {
    ($type:ty, $name:literal) => {
        impl Named for $type {
            const NAME: &str = $name;
        }
    };
}

macro_rules! semaphore {
    ($name:literal, $type:ty, $new:expr, |$this:ident| $acquire:expr) => {
        named!($type, $name);

        impl Semaphore for $type {
            fn with(permits: usize) -> Self {
                $new(permits)
            }

            #[inline]
            async fn permit(&self) -> impl Send {
                let $this = self;
                $acquire
            }
        }
    };
}

macro_rules! mutex {
    ($name:literal, $type:ty, $new:expr) => {
        named!($type, $name);

        impl Mutex for $type {
            fn with(value: u64) -> Self {
                $new(value)
            }

            #[inline]
            fn guard(&self) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send {
                self.lock()
            }
        }
    };
}

macro_rules! rwlock {
    ($name:literal, $type:ty) => {
        named!($type, $name);

        impl RwLock for $type {
            fn with(value: u64) -> Self {
                Self::new(value)
            }

            #[inline]
            fn read_guard(&self) -> impl Future<Output = impl Deref<Target = u64> + Send> + Send {
                self.read()
            }

            #[inline]
            fn write_guard(
                &self,
            ) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send {
                self.write()
            }
        }
    };
}

semaphore!("baton-sync", baton_sync::Semaphore, Self::new, |this| this.acquire().await.unwrap());
semaphore!("tokio", tokio::sync::Semaphore, Self::new, |this| this.acquire().await.unwrap());
semaphore!("asyncband", asyncband::semaphore::Semaphore, Self::new, |this| this.acquire(1).await);
semaphore!("maitake", maitake_sync::Semaphore, Self::new, |this| this.acquire(1).await.unwrap());
semaphore!(
    "intrusive",
    futures_intrusive::sync::Semaphore,
    |permits| Self::new(true, permits),
    |this| this.acquire(1).await
);
semaphore!("async-lock*", async_lock::Semaphore, Self::new, |this| this.acquire().await);

mutex!("baton-sync", baton_sync::Mutex<u64>, Self::new);
mutex!("tokio", tokio::sync::Mutex<u64>, Self::new);
mutex!("asyncband", asyncband::mutex::Mutex<u64>, Self::new);
mutex!("maitake", maitake_sync::Mutex<u64>, Self::new);
mutex!("intrusive", futures_intrusive::sync::Mutex<u64>, |value| Self::new(value, true));
mutex!("async-lock*", async_lock::Mutex<u64>, Self::new);
mutex!("futures*", futures::lock::Mutex<u64>, Self::new);

rwlock!("baton-sync", baton_sync::RwLock<u64>);
rwlock!("tokio", tokio::sync::RwLock<u64>);
rwlock!("asyncband", asyncband::rwlock::RwLock<u64>);
rwlock!("maitake", maitake_sync::RwLock<u64>);
rwlock!("async-lock*", async_lock::RwLock<u64>);

/// Applies a generic function to each contender of a kind, ours first. Gives each one's name and result.
macro_rules! for_each {
    (semaphore: $($rest:tt)*) => {
        for_each!([
            baton_sync::Semaphore, tokio::sync::Semaphore, asyncband::semaphore::Semaphore, maitake_sync::Semaphore,
            futures_intrusive::sync::Semaphore, async_lock::Semaphore
        ] $($rest)*)
    };
    (mutex: $($rest:tt)*) => {
        for_each!([
            baton_sync::Mutex<u64>, tokio::sync::Mutex<u64>, asyncband::mutex::Mutex<u64>, maitake_sync::Mutex<u64>,
            futures_intrusive::sync::Mutex<u64>, async_lock::Mutex<u64>, futures::lock::Mutex<u64>
        ] $($rest)*)
    };
    (rwlock: $($rest:tt)*) => {
        for_each!([
            baton_sync::RwLock<u64>, tokio::sync::RwLock<u64>, asyncband::rwlock::RwLock<u64>,
            maitake_sync::RwLock<u64>, async_lock::RwLock<u64>
        ] $($rest)*)
    };
    (mpsc: $($rest:tt)*) => {{
        use $crate::channels::*;
        for_each!([Baton, Tokio, Kanal, AsyncbandMpsc, AsyncChannel, Flume, CrossfireMpsc] $($rest)*)
    }};
    (sole: $($rest:tt)*) => {{
        use $crate::channels::*;
        for_each!([BatonMpsc, Tokio, Kanal, AsyncbandMpsc, CrossfireMpsc] $($rest)*)
    }};
    (unbounded: $($rest:tt)*) => {{
        use $crate::channels::*;
        for_each!([BatonUnbounded, TokioUnbounded, KanalUnbounded, AsyncbandUnbounded, CrossfireUnbounded] $($rest)*)
    }};
    (mpmc: $($rest:tt)*) => {{
        use $crate::channels::*;
        for_each!([Baton, Kanal, Asyncband, AsyncChannel, Flume, Crossfire] $($rest)*)
    }};
    ([$($type:ty),*] $function:ident $arguments:tt) => {
        vec![$((<$type as $crate::row::Named>::NAME, $function::<$type> $arguments)),*]
    };
}
pub(crate) use for_each;

semaphore!(
    "baton-sync's throttle",
    baton_sync::Throttle,
    |slots| baton_sync::Throttle::builder().max_concurrent(slots).build().unwrap(),
    |this| this.acquire().await.unwrap()
);
