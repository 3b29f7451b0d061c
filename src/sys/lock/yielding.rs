//! Stands in for `sleep` where `event-listener` cannot wait: in WebAssembly, and outside a model where a user builds
//! with `--cfg loom`.

pub(super) fn until(_key: usize, done: impl Fn() -> bool) {
    while !done() {
        std::thread::yield_now();
    }
}

pub(super) fn wake(_key: usize) {}
