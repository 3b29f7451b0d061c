//! Stands in for `sleep` where a user builds with `--cfg loom`, under which `event-listener` works only inside a model.

pub(super) fn until(_key: usize, done: impl Fn() -> bool) {
    while !done() {
        std::thread::yield_now();
    }
}

pub(super) fn wake(_key: usize) {}
