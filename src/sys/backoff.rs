//! Staying off a cache line that another core is using.

/// Spin-loop hints in the first pause: one to two microseconds on current x86 cores.
///
/// Under contention the cost is the line moving between cores. A pause this long lets the core that
/// has the line finish many operations at its uncontended speed. A much shorter one slows the channel;
/// a much longer one idles a core that had work to do.
const FIRST_PAUSE: u32 = 48;

/// How many pauses, each twice the one before, a thread spends before it turns to the OS: about
/// what going to sleep and being woken would cost.
const ROUNDS: u32 = if cfg!(baton_loom) { 2 } else { 4 };

/// Growing pauses between attempts at a contended word.
pub(crate) struct Backoff {
    round: u32,
}

impl Backoff {
    pub(crate) const fn new() -> Self {
        Self { round: 0 }
    }

    /// Pauses. Returns `false` once the pauses have reached their longest.
    pub(crate) fn pause(&mut self) -> bool {
        if cfg!(not(baton_loom)) {
            for _ in 0..FIRST_PAUSE << self.round {
                core::hint::spin_loop();
            }
        }
        let growing = self.round + 1 < ROUNDS;
        self.round += u32::from(growing);
        growing
    }
}

/// Waits for another thread to finish a short step, after which it will tell nobody.
///
/// If that takes long, the thread is moving a large batch or has lost its core. Yielding gives it this one, and sleeping
/// does so even if its priority is lower.
#[cfg(feature = "alloc")]
pub(crate) fn retry_until(mut done: impl FnMut() -> bool) {
    let mut attempts = 0u32;
    while !done() {
        attempts = attempts.saturating_add(1);
        match attempts {
            #[cfg(baton_loom)]
            0.. => loom::thread::yield_now(),
            #[cfg(all(feature = "std", not(baton_loom)))]
            200..220 => std::thread::yield_now(),
            #[cfg(all(feature = "std", not(baton_loom)))]
            220.. => std::thread::sleep(core::time::Duration::from_micros(50)),
            #[cfg(not(baton_loom))]
            _ => core::hint::spin_loop(),
        }
    }
}
