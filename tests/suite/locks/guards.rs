//! Every guard form. The first part is one text compiled against both tokio and this crate.

use std::sync::Arc;

use baton_sync::{
    Mutex, MutexGuard, OwnedRwLockUpgradableReadGuard, RwLock, RwLockReadGuard, RwLockWriteGuard,
};

use crate::support::{assert_panics, now, watchdog};

macro_rules! with_import {
    ($module:ident, $($import:tt)*) => {
        mod $module {
            use std::sync::Arc;

            use $($import)*::*;

            use crate::support::{now, watchdog};

            #[test]
            fn mutex_guards() {
                watchdog(|| {
                    let mutex = Arc::new(Mutex::from((1, vec![2, 3])));
                    let guard: MutexGuard<'_, _> = now(mutex.lock());
                    assert!(std::ptr::eq(MutexGuard::mutex(&guard), &*mutex));
                    assert_eq!(format!("{mutex:?} {guard:?}"), "Mutex { data: <locked> } (1, [2, 3])");
                    let error: TryLockError = mutex.try_lock().unwrap_err();
                    assert_eq!(format!("{error} {error:?}"), "operation would block TryLockError(())");

                    let guard = MutexGuard::try_map(guard, |pair| pair.1.get_mut(9)).unwrap_err();
                    let list: MappedMutexGuard<'_, Vec<i32>> = MutexGuard::map(guard, |pair| &mut pair.1);
                    let mut last = MappedMutexGuard::try_map(list, |list| list.last_mut()).unwrap();
                    *last += 1;
                    assert_eq!(format!("{last:>2}"), " 4");
                    assert!(mutex.try_lock().is_err());
                    drop(last);

                    let owned: OwnedMutexGuard<_> = Arc::clone(&mutex).blocking_lock_owned();
                    assert!(Arc::ptr_eq(OwnedMutexGuard::mutex(&owned), &mutex));
                    let list: OwnedMappedMutexGuard<_, Vec<i32>> = OwnedMutexGuard::map(owned, |pair| &mut pair.1);
                    *OwnedMappedMutexGuard::map(list, |list| &mut list[0]) = 0;
                    Arc::clone(&mutex).try_lock_owned().unwrap().0 += 1;
                    mutex.blocking_lock().0 += 1;
                    assert_eq!(format!("{mutex:?}"), "Mutex { data: (3, [0, 4]) }");
                    let mut mutex = Arc::into_inner(mutex).unwrap();
                    mutex.get_mut().1.clear();
                    assert_eq!(mutex.into_inner(), (3, vec![]));
                });
            }

            #[test]
            fn rwlock_guards() {
                watchdog(|| {
                    let lock = RwLock::<(i32, i32)>::default();
                    let mapped: RwLockMappedWriteGuard<'_, _> = RwLockWriteGuard::into_mapped(now(lock.write()));
                    assert_eq!(format!("{lock:?}"), "RwLock { data: <locked> }");
                    *RwLockMappedWriteGuard::map(mapped, |pair| &mut pair.0) = 1;
                    *RwLockWriteGuard::try_map(lock.blocking_write(), |pair| Some(&mut pair.1)).unwrap() = 2;

                    let write = RwLockWriteGuard::try_downgrade_map(lock.try_write().unwrap(), |_| None::<&()>).unwrap_err();
                    assert!(lock.try_read().is_err());
                    let first: RwLockReadGuard<'_, i32> = RwLockWriteGuard::downgrade_map(write, |pair| &pair.0);
                    let whole = RwLockReadGuard::try_map(lock.blocking_read(), |_| None::<&()>).unwrap_err();
                    let second = RwLockReadGuard::map(whole, |pair| &pair.1);
                    assert_eq!(format!("{first} {second:?} {lock:?}"), "1 2 RwLock { data: (1, 2) }");
                    assert!(lock.try_write().is_err());
                    drop((first, second));
                    assert_eq!(lock.into_inner(), (1, 2));
                });
            }

            #[test]
            fn owned_rwlock_guards() {
                let lock = Arc::new(RwLock::with_max_readers((1, 2), 2));
                let write: OwnedRwLockWriteGuard<_> = now(Arc::clone(&lock).write_owned());
                assert!(Arc::ptr_eq(OwnedRwLockWriteGuard::rwlock(&write), &lock));
                let mut part: OwnedRwLockMappedWriteGuard<_, i32> = OwnedRwLockWriteGuard::map(write, |pair| &mut pair.0);
                assert!(Arc::ptr_eq(OwnedRwLockMappedWriteGuard::rwlock(&part), &lock));
                *part = 5;
                drop(part);

                let whole: OwnedRwLockReadGuard<_> = Arc::clone(&lock).try_write_owned().unwrap().downgrade();
                let part = OwnedRwLockReadGuard::map(now(Arc::clone(&lock).read_owned()), |pair| &pair.0);
                assert!(Arc::clone(OwnedRwLockReadGuard::rwlock(&part)).try_read_owned().is_err());
                drop((lock, whole));
                assert_eq!(*part, 5);
            }

            #[test]
            fn unsized_data() {
                let mutex: Arc<Mutex<[u8]>> = Arc::new(Mutex::new([1, 2]));
                now(Arc::clone(&mutex).lock_owned()).reverse();
                assert_eq!(*now(mutex.lock()), [2, 1]);
                let lock: &RwLock<dyn ToString> = &RwLock::new(7);
                assert_eq!(now(lock.read()).to_string(), "7");
            }

            #[test]
            fn a_read_guard_is_covariant() {
                fn shorten<'a>(guard: RwLockReadGuard<'a, &'static str>) -> RwLockReadGuard<'a, &'a str> {
                    guard
                }
                assert_eq!(*shorten(now(RwLock::new("text").read())), "text");
            }

            #[test]
            fn generic_code_maps_a_guard_with_no_written_bound() {
                struct Held<'a, T: ?Sized>(RwLockReadGuard<'a, T>);

                fn read<'a, T: ?Sized, U: ?Sized>(held: Held<'a, T>, f: fn(&T) -> &U) -> RwLockReadGuard<'a, U> {
                    RwLockReadGuard::map(held.0, f)
                }
                fn first<T>(list: MappedMutexGuard<'_, Vec<T>>) -> Option<MappedMutexGuard<'_, T>> {
                    MappedMutexGuard::try_map(list, |list| list.first_mut()).ok()
                }
                fn left<A, B>(pair: RwLockMappedWriteGuard<'_, (A, B)>) -> impl std::ops::DerefMut<Target = A> {
                    RwLockMappedWriteGuard::map(pair, |pair| &mut pair.0)
                }
                async fn right<A, B>(lock: &RwLock<(A, B)>) -> RwLockReadGuard<'_, B> {
                    RwLockWriteGuard::downgrade_map(lock.write().await, |pair| &pair.1)
                }

                let (one, two) = (String::from("one"), String::from("two"));
                let (mutex, lock) = (Mutex::new(vec![&*one]), RwLock::new((&*one, &*two)));
                *first(MutexGuard::map(now(mutex.lock()), |list| list)).unwrap() = &two;
                *left(RwLockWriteGuard::into_mapped(now(lock.write()))) = &one[1..];
                assert_eq!(&*read(Held(now(lock.read())), |pair| pair.0), "ne");
                assert_eq!(*now(right(&lock)), now(mutex.lock())[0]);
            }

            #[test]
            fn a_barrier_of_zero_acts_as_one() {
                let result: BarrierWaitResult = now(Barrier::new(0).wait());
                assert_eq!(format!("{result:?}"), "BarrierWaitResult(true)");
            }
        }
    };
}

with_import!(ours, baton_sync);
with_import!(tokios, tokio::sync);

#[test]
fn a_panic_while_holding_or_mapping_unlocks() {
    let (mutex, lock) = (Mutex::new(0), RwLock::new(0));
    fn boom<T>() -> T {
        panic!("boom")
    }
    assert_panics("boom", || (now(mutex.lock()), boom::<()>()));
    assert_panics("boom", || MutexGuard::map(now(mutex.lock()), |_| boom::<&mut ()>()));
    assert_panics("boom", || {
        RwLockWriteGuard::try_map(now(lock.write()), |_| boom::<Option<&mut ()>>())
    });
    assert_panics("boom", || RwLockWriteGuard::downgrade_map(now(lock.write()), |_| boom::<&()>()));
    assert_panics("boom", || RwLockReadGuard::map(now(lock.read()), |_| boom::<&()>()));
    assert!(mutex.try_lock().is_ok() && lock.try_write().is_ok());
}

#[test]
fn a_bad_reader_limit_panics_and_says_so() {
    assert_panics("0 readers", || RwLock::with_max_readers((), 0));
    assert_panics("more than usize::MAX >> 3", || {
        RwLock::with_max_readers((), (usize::MAX >> 3) + 1)
    });
}

#[test]
fn an_owned_upgradable_guard_goes_up_and_down_without_leaking_its_lock() {
    watchdog(|| {
        let lock = Arc::new(RwLock::new(0));
        let read: OwnedRwLockUpgradableReadGuard<_> =
            now(Arc::clone(&lock).upgradable_read_owned());
        assert!(Arc::clone(&lock).try_upgradable_read_owned().is_err());
        let mut write = read.blocking_upgrade();
        *write += 1;
        let read = write.downgrade_to_upgradable().downgrade();
        assert_eq!((*read, *lock.blocking_upgradable_read()), (1, 1));
        drop(read);
        assert_eq!(Arc::into_inner(lock).unwrap().into_inner(), 1);
    });
}

#[test]
fn a_guard_of_a_generic_handle_changes_its_form_with_no_further_bound() {
    use baton_sync::generic::{ExclusiveGuard, LockHandle, Mapped, SharedGuard};

    fn read<H: LockHandle<Target = RwLock<T>>, T>(
        guard: ExclusiveGuard<H, T>,
    ) -> SharedGuard<H::Mapped, T> {
        guard.downgrade()
    }
    fn mapped<H: LockHandle<Target = RwLock<T>>, T>(
        guard: ExclusiveGuard<H, T>,
    ) -> ExclusiveGuard<H::Mapped, T, Mapped> {
        ExclusiveGuard::into_mapped(guard)
    }

    let lock = Arc::new(RwLock::new(1));
    *mapped(now(lock.write())) += 1;
    *mapped(now(Arc::clone(&lock).write_owned())) += 1;
    let guard: RwLockReadGuard<'_, _> = read(now(lock.write()));
    assert_eq!((*guard, *lock.try_read().unwrap()), (3, 3));
}
