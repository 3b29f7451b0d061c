//! Finishing a job even though foreign code panics in the middle of it.

/// Calls `step` until it returns `false`, carrying on past panics. The first panic resumes at the end.
#[cfg(feature = "std")]
pub(crate) fn run_to_end(mut step: impl FnMut() -> bool) {
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

    if let Err(first) = catch_unwind(AssertUnwindSafe(|| while step() {})) {
        // A later panic's payload is dropped inside the next attempt: its destructor is foreign code too.
        let mut later = None;
        while let Err(payload) = catch_unwind(AssertUnwindSafe(|| {
            later = None;
            while step() {}
        })) {
            later = Some(payload);
        }
        resume_unwind(first);
    }
}

/// Calls `step` until it returns `false`, carrying on while a panic unwinds. A second panic aborts.
#[cfg(not(feature = "std"))]
pub(crate) fn run_to_end(step: impl FnMut() -> bool) {
    struct Finish<F: FnMut() -> bool>(F);

    impl<F: FnMut() -> bool> Drop for Finish<F> {
        fn drop(&mut self) {
            while (self.0)() {}
        }
    }

    let mut finish = Finish(step);
    while (finish.0)() {}
    core::mem::forget(finish);
}
