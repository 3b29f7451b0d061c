//! The two cells that are written once.

mod attempt;
mod cell;
mod raw;
mod set;

pub use cell::{GetOrInit, GetOrTryInit, OnceCell};
pub use set::{SetOnce, SetOnceError, SetOnceWait};
#[cfg(feature = "std")]
pub(crate) use {
    attempt::{Attempt, poll_init},
    raw::Once,
};

use crate::error::describe;

/// Why [`OnceCell::set`] failed, with the value that it was given.
#[derive(Debug, PartialEq, Eq)]
pub enum SetError<T> {
    /// The cell has a value.
    AlreadyInitializedError(T),
    /// A task is making the cell's value.
    InitializingError(T),
}

impl<T> SetError<T> {
    /// Whether the cell had a value.
    pub fn is_already_init_err(&self) -> bool {
        matches!(self, Self::AlreadyInitializedError(_))
    }

    /// Whether a task was making the cell's value.
    pub fn is_initializing_err(&self) -> bool {
        !self.is_already_init_err()
    }
}

describe!(SetError<T> {
    Self::AlreadyInitializedError(_) => "AlreadyInitializedError",
    Self::InitializingError(_) => "InitializingError"
});

/// Gives a cell what both cells have.
macro_rules! either_cell {
    ($cell:ident) => {
        impl<T> $cell<T> {
            const_fn! {
                /// Creates an empty cell.
                #[track_caller]
                pub const fn new() -> Self {
                    Self::new_with(None)
                }
            }

            const_fn! {
                /// Creates a cell that holds `value`, or is empty with `None`.
                #[track_caller]
                pub const fn new_with(value: Option<T>) -> Self {
                    Self(Once::holding(crate::diagnostics::Origin::caller(crate::diagnostics::Kind::$cell), value))
                }
            }

            const_fn! {
                /// [`new`](Self::new), under tokio's name for its `const` form.
                #[track_caller]
                pub const fn const_new() -> Self {
                    Self::new()
                }
            }

            const_fn! {
                /// Creates a cell that holds `value`.
                #[track_caller]
                pub const fn const_new_with(value: T) -> Self {
                    Self::new_with(Some(value))
                }
            }

            /// The value, if it is there.
            #[inline]
            pub fn get(&self) -> Option<&T> {
                self.0.get()
            }

            /// Whether the value is there.
            pub fn initialized(&self) -> bool {
                self.get().is_some()
            }

            /// The value, if it is there.
            pub fn get_mut(&mut self) -> Option<&mut T> {
                self.0.get_mut()
            }

            /// Returns the value, if it is there.
            pub fn into_inner(self) -> Option<T> {
                self.0.into_inner()
            }
        }

        impl<T> Default for $cell<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> From<T> for $cell<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::const_new_with(value)
            }
        }

        impl<T: Clone> Clone for $cell<T> {
            #[track_caller]
            fn clone(&self) -> Self {
                Self::new_with(self.get().cloned())
            }
        }

        impl<T: PartialEq> PartialEq for $cell<T> {
            fn eq(&self, other: &Self) -> bool {
                self.get() == other.get()
            }
        }

        impl<T: Eq> Eq for $cell<T> {}

        impl<T: core::fmt::Debug> core::fmt::Debug for $cell<T> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($cell)).field("value", &self.get()).finish()
            }
        }
    };
}
use either_cell;
