//! The gates of the keys that are live, and forgetting those that are not.

use std::borrow::{Borrow, ToOwned};
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::vec::Vec;

use super::gate::Gate;
use super::timeline::{NEVER, Nanos};

/// The fewest calls between two sweeps that are due to calls, so that a tiny map is not swept at each.
const MIN_CALLS_PER_SWEEP: usize = 32;

/// The least time for which a key in use is expected to stay so: one second.
const MIN_EXPECTED_USE: Nanos = 1_000_000_000;

/// A sweep visits every key. Two things make one due, and each pays for it, so a call costs amortised O(1):
///
/// - There have been as many calls as the last sweep left keys.
/// - Half of those keys were expected to be gone by now. Each of them is either removed, or has been
///   called for since, or has been in use for twice as long, which cannot happen often.
pub(super) struct Keys<K> {
    entries: HashMap<K, Entry>,
    calls_until_sweep: usize,
    sweep_at: Nanos,
}

struct Entry {
    gate: Arc<Gate>,
    last_call: Nanos,
}

impl Entry {
    /// `None` if the key can be forgotten now, and otherwise a guess at when.
    fn needed_until(&mut self, now: Nanos) -> Option<Nanos> {
        // Every permit and future owns the gate, and only the map hands out new owners.
        let Some(gate) = Arc::get_mut(&mut self.gate) else {
            return Some(
                now.saturating_add(now.saturating_sub(self.last_call).max(MIN_EXPECTED_USE)),
            );
        };
        let (now, recovered_at) =
            gate.with(|state, _| (state.limits.advance(now), state.limits.recovered_at()));
        (recovered_at > now).then_some(recovered_at)
    }
}

impl<K: Hash + Eq> Keys<K> {
    pub(super) fn new() -> Self {
        Self { entries: HashMap::new(), calls_until_sweep: MIN_CALLS_PER_SWEEP, sweep_at: NEVER }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&Gate>
    where
        K: Borrow<Q>,
    {
        self.entries.get(key).map(|entry| &*entry.gate)
    }

    pub(super) fn gates(&self) -> Vec<Arc<Gate>> {
        self.entries.values().map(|entry| Arc::clone(&entry.gate)).collect()
    }

    pub(super) fn get_or_open<Q>(
        &mut self,
        key: &Q,
        now: Nanos,
        open: impl FnOnce() -> Arc<Gate>,
    ) -> Arc<Gate>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.calls_until_sweep -= 1;
        if self.calls_until_sweep == 0 || now >= self.sweep_at {
            self.sweep(now);
        }
        if let Some(entry) = self.entries.get_mut(key) {
            entry.last_call = now;
            return Arc::clone(&entry.gate);
        }
        let gate = open();
        self.entries.insert(key.to_owned(), Entry { gate: Arc::clone(&gate), last_call: now });
        gate
    }

    pub(super) fn sweep(&mut self, now: Nanos) {
        // Set first, in case a key's destructor panics.
        self.calls_until_sweep = MIN_CALLS_PER_SWEEP;
        let mut needed_until = Vec::new();
        self.entries.retain(|_, entry| {
            entry.needed_until(now).map(|until| needed_until.push(until)).is_some()
        });
        let left = needed_until.len();
        self.entries.shrink_to(2 * left + MIN_CALLS_PER_SWEEP);
        self.calls_until_sweep = left.max(MIN_CALLS_PER_SWEEP);
        self.sweep_at =
            if left == 0 { NEVER } else { *needed_until.select_nth_unstable(left / 2).1 };
    }
}
