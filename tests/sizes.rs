//! Without `diagnostics`, its hooks take no room.

#![cfg(all(feature = "timer", not(feature = "diagnostics"), not(baton_loom)))]
#![cfg(target_pointer_width = "64")]

use baton_sync::channel::*;
use baton_sync::future::*;
use baton_sync::*;

macro_rules! assert_sizes {
    ($($type:ty => $bytes:literal,)*) => {
        $(assert_eq!(size_of::<$type>(), $bytes, stringify!($type));)*
    };
}

#[test]
fn primitives_guards_permits_and_futures_keep_their_sizes() {
    assert_sizes! {
        Semaphore => 72,
        Mutex<()> => 40,
        RwLock<()> => 136,
        Condvar => 32,
        Barrier => 40,
        PollSemaphore => 16,
        Sender<u64> => 8,
        Receiver<u64> => 8,
        SemaphorePermit<'_> => 16,
        OwnedSemaphorePermit => 16,
        MutexGuard<'_, u64> => 16,
        OwnedMutexGuard<u64> => 16,
        MappedMutexGuard<'_, u64> => 16,
        RwLockReadGuard<'_, u64> => 16,
        RwLockUpgradableReadGuard<'_, u64> => 16,
        RwLockWriteGuard<'_, u64> => 16,
        Permit<'_, u64> => 8,
        OwnedPermit<u64> => 8,
        Option<OwnedPermit<u64>> => 16,
        PermitIterator<'_, u64> => 16,
        SendSink<u64> => 24,
        RecvStream<u64> => 16,
        Acquire<&Semaphore> => 72,
        AcquireAll<'_> => 152,
        AcquireTimeout<'_> => 128,
        Lock<&Mutex<u64>> => 64,
        Read<&RwLock<u64>> => 64,
        Write<&RwLock<u64>> => 64,
        UpgradableRead<&RwLock<u64>> => 64,
        Upgrade<&RwLock<u64>> => 72,
        CondvarWait<'_, &Mutex<u64>> => 144,
        BarrierWait<'_> => 56,
        WaitGroupWait => 56,
        SendFuture<'_, u64> => 80,
        Recv<'_, u64> => 64,
        RecvMany<'_, u64> => 80,
        Reserve<&Sender<u64>> => 64,
        ReserveMany<'_, u64> => 72,
        Closed<'_, u64> => 64,
    }
}
