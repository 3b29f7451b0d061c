//! The twins of `tokio::sync` beside the originals. Each body here is compiled twice, with `sync` as either crate.

/// Our items, under the paths that tokio's have.
mod ours {
    pub use baton_sync::{future as futures, *};
}

mod tokios {
    pub use tokio::sync::*;
    pub use tokio_stream::wrappers;
    pub use tokio_util::sync::{PollSendError, PollSender};
}

/// Puts the items in a module `ours` and again in a module `tokios`.
macro_rules! twice {
    ($($item:item)*) => {
        mod ours {
            use super::*;
            use crate::twins::ours as sync;
            $($item)*
        }

        mod tokios {
            use super::*;
            use crate::twins::tokios as sync;
            $($item)*
        }
    };
}

mod auto_traits;
mod interface;
mod programs;
