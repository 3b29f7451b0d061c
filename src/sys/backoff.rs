//! Staying off a cache line that another core is using.

/// Spin-loop hints in the first pause: a few microseconds on current x86 cores.
///
/// Under contention the cost is the line moving between cores. A pause this long lets the core that
/// has the line finish many operations at its uncontended speed. A much shorter one slows the channel;
/// a much longer one idles a core that had work to do.
const FIRST_PAUSE: u32 = 96;

/// How many pauses, each twice the one before, a thread spends before it turns to the OS: in all,
/// about what going to sleep and being woken would cost.
const ROUNDS: u32 = if cfg!(baton_loom) { 2 } else { 4 };

/// How many looks tell a chance collision from a busy lock, and the spin-loop hints before each. Together
/// they span several locked sections.
const LOOKS: u32 = if cfg!(baton_loom) { 1 } else { 4 };
const PAUSE_BEFORE_LOOK: u32 = 4;

fn spin(hints: u32) {
    if cfg!(not(baton_loom)) {
        (0..hints).for_each(|_| core::hint::spin_loop());
    }
}

/// Growing pauses between attempts at a contended word.
pub(crate) struct Backoff {
    round: u32,
}

impl Backoff {
    pub(crate) const fn new() -> Self {
        Self { round: 0 }
    }

    /// Whether the holder has gone off to other work, so that a long pause would only idle this core.
    pub(crate) fn stays_quiet(is_free: impl Fn() -> bool) -> bool {
        let look = |_| {
            spin(PAUSE_BEFORE_LOOK);
            is_free()
        };
        (0..LOOKS).all(look)
    }

    /// Pauses. Returns `false` once the pauses have reached their longest.
    pub(crate) fn pause(&mut self) -> bool {
        spin(FIRST_PAUSE << self.round);
        let growing = self.round + 1 < ROUNDS;
        self.round += u32::from(growing);
        growing
    }
}
