//! Each type and future has the auto traits of tokio's, for each kind of data.

use std::cell::Cell;
use std::future::Ready;
use std::marker::{PhantomData, PhantomPinned};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

struct Probe<T>(PhantomData<T>);

/// For each trait, a method of the probe that says yes where the trait holds, and hides one that says no.
macro_rules! probes {
    ($($method:ident: $trait:ident),*) => {
        trait Lacks {
            $(fn $method(&self) -> bool { false })*
        }

        impl<T> Lacks for Probe<T> {}

        $(impl<T: $trait> Probe<T> {
            fn $method(&self) -> bool { true }
        })*
    };
}

probes!(send: Send, sync: Sync, unpin: Unpin, unwind: UnwindSafe, ref_unwind: RefUnwindSafe);

fn probe<T>(_: impl FnOnce() -> T) -> Probe<T> {
    Probe(PhantomData)
}

fn any<T>() -> T {
    unreachable!("only its type is used")
}

/// What it is, and whether it has each trait in the order above.
type Row = (String, [bool; 5]);

macro_rules! rows {
    ($($value:expr),* $(,)?) => {
        vec![$({
            let probe = probe(|| $value);
            let name = format!("{} with {}", stringify!($value), std::any::type_name::<T>());
            (name, [probe.send(), probe.sync(), probe.unpin(), probe.unwind(), probe.ref_unwind()])
        }),*]
    };
}

#[derive(Clone)]
struct OnlySync(PhantomData<std::sync::MutexGuard<'static, u8>>);

macro_rules! for_each_kind_of_data {
    ($rows:expr) => {
        [
            {
                type T = u8;
                $rows
            },
            {
                type T = PhantomPinned;
                $rows
            },
            {
                type T = Cell<u8>;
                $rows
            },
            {
                type T = OnlySync;
                $rows
            },
            {
                type T = Rc<u8>;
                $rows
            },
        ]
        .concat()
    };
}

twice!(
    use sync::wrappers::*;
    use sync::{broadcast, mpsc, oneshot, watch};

    pub fn types() -> Vec<Row> {
        for_each_kind_of_data!(rows![
            any::<sync::Notify>(),
            any::<sync::futures::Notified<'_>>(),
            any::<sync::futures::OwnedNotified>(),
            any::<sync::OnceCell<T>>(),
            any::<sync::SetError<T>>(),
            any::<sync::SetOnce<T>>(),
            any::<sync::SetOnceError<T>>(),
            any::<oneshot::Sender<T>>(),
            any::<oneshot::Receiver<T>>(),
            any::<oneshot::error::RecvError>(),
            any::<oneshot::error::TryRecvError>(),
            any::<mpsc::Sender<T>>(),
            any::<mpsc::WeakSender<T>>(),
            any::<mpsc::Receiver<T>>(),
            any::<mpsc::UnboundedSender<T>>(),
            any::<mpsc::WeakUnboundedSender<T>>(),
            any::<mpsc::UnboundedReceiver<T>>(),
            any::<mpsc::Permit<'_, T>>(),
            any::<mpsc::OwnedPermit<T>>(),
            any::<mpsc::PermitIterator<'_, T>>(),
            any::<mpsc::error::SendError<T>>(),
            any::<mpsc::error::TrySendError<T>>(),
            any::<mpsc::error::SendTimeoutError<T>>(),
            any::<mpsc::error::TryRecvError>(),
            any::<watch::Sender<T>>(),
            any::<watch::Receiver<T>>(),
            any::<watch::Ref<'_, T>>(),
            any::<watch::error::SendError<T>>(),
            any::<watch::error::RecvError>(),
            any::<broadcast::Sender<T>>(),
            any::<broadcast::WeakSender<T>>(),
            any::<broadcast::Receiver<T>>(),
            any::<broadcast::error::SendError<T>>(),
            any::<broadcast::error::RecvError>(),
            any::<broadcast::error::TryRecvError>(),
            any::<sync::PollSender<T>>(),
            any::<sync::PollSendError<T>>(),
            any::<ReceiverStream<T>>(),
            any::<UnboundedReceiverStream<T>>(),
            // Tokio cannot make these with other data.
            any::<WatchStream<PhantomPinned>>(),
            any::<BroadcastStream<(PhantomPinned, Cell<u8>)>>(),
            any::<errors::BroadcastStreamRecvError>(),
        ])
    }

    pub fn locks() -> Vec<Row> {
        for_each_kind_of_data!(rows![
            any::<sync::Semaphore>(),
            any::<sync::SemaphorePermit<'_>>(),
            any::<sync::OwnedSemaphorePermit>(),
            any::<sync::AcquireError>(),
            any::<sync::TryAcquireError>(),
            any::<sync::TryLockError>(),
            any::<sync::Barrier>(),
            any::<sync::BarrierWaitResult>(),
            any::<sync::Mutex<T>>(),
            any::<sync::MutexGuard<'_, T>>(),
            any::<sync::MappedMutexGuard<'_, T>>(),
            any::<sync::OwnedMutexGuard<T>>(),
            any::<sync::OwnedMappedMutexGuard<T, T>>(),
            any::<sync::RwLock<T>>(),
            any::<sync::RwLockReadGuard<'_, T>>(),
            any::<sync::RwLockWriteGuard<'_, T>>(),
            any::<sync::RwLockMappedWriteGuard<'_, T>>(),
            any::<sync::OwnedRwLockReadGuard<T, T>>(),
            any::<sync::OwnedRwLockWriteGuard<T>>(),
            any::<sync::OwnedRwLockMappedWriteGuard<T, T>>(),
        ])
    }

    pub fn futures() -> Vec<Row> {
        for_each_kind_of_data!(rows![
            any::<Arc<sync::Notify>>().notified_owned(),
            any::<&sync::OnceCell<T>>().get_or_init(any::<fn() -> Ready<T>>()),
            any::<&sync::OnceCell<T>>().get_or_try_init(any::<fn() -> Ready<Result<T, ()>>>()),
            any::<&sync::SetOnce<T>>().wait(),
            any::<&mut oneshot::Sender<T>>().closed(),
            any::<&mpsc::Sender<T>>().send(any()),
            any::<&mpsc::Sender<T>>().send_timeout(any(), Duration::ZERO),
            any::<&mpsc::Sender<T>>().reserve(),
            any::<&mpsc::Sender<T>>().reserve_many(1),
            any::<mpsc::Sender<T>>().reserve_owned(),
            any::<&mpsc::Sender<T>>().closed(),
            any::<&mpsc::UnboundedSender<T>>().closed(),
            any::<&mut mpsc::Receiver<T>>().recv(),
            any::<&mut mpsc::Receiver<T>>().recv_many(any(), 1),
            any::<&mut mpsc::UnboundedReceiver<T>>().recv(),
            any::<&mut mpsc::UnboundedReceiver<T>>().recv_many(any(), 1),
            any::<&watch::Sender<T>>().closed(),
            any::<&mut watch::Receiver<T>>().changed(),
            any::<&mut watch::Receiver<T>>().wait_for(any::<fn(&T) -> bool>()),
            any::<&broadcast::Sender<T>>().closed(),
            any::<&mut broadcast::Receiver<T>>().recv(),
        ])
    }
);

/// Ours must have every trait that tokio's has, and of the first `exact` traits no others.
#[track_caller]
fn compare(ours: Vec<Row>, tokios: Vec<Row>, exact: usize) {
    assert!([true, false].iter().all(|has| ours.iter().any(|(_, traits)| traits[0] == *has)));
    for ((name, ours), (_, tokios)) in ours.into_iter().zip(tokios) {
        let has_all = ours.iter().zip(tokios).all(|(&ours, tokios)| ours || !tokios);
        assert!(has_all && ours[..exact] == tokios[..exact], "{name}: {ours:?}, not {tokios:?}");
    }
}

#[test]
fn send_sync_and_unpin_are_tokios_and_unwind_safety_is_no_less() {
    compare(ours::types(), tokios::types(), 3);
    compare(ours::futures(), tokios::futures(), 3);
}

/// A few guards have more, as the reference that each stands for does. `crate::auto_traits` has their exact table.
#[test]
fn the_locks_have_all_that_tokios_have() {
    compare(ours::locks(), tokios::locks(), 0);
}
