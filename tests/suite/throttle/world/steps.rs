//! What can happen in the world.

use baton_sync::throttle::Priority;
use proptest::prelude::*;

use super::books::Limits;
use super::{GRACE, KEYS, MAX_TRANSIT, TICK};

#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub key: usize,
    pub priority: Priority,
    /// Against the rate, the budget and the named budget.
    pub costs: [u64; 3],
    /// How long after a wake it is polled.
    pub lateness: u64,
    /// How long it takes to reach the server, and how much longer to be answered.
    pub transit: u64,
    pub way_back: u64,
}

#[derive(Clone, Debug)]
pub enum Op {
    Arrive(Arrival),
    Cancel(usize),
    /// Settles a permit for this much less than its estimates, or just drops it.
    Finish(usize, u64),
    Advance(u64),
    /// Each of these picks the top throttle or a key.
    Pause(usize, u64),
    Set(usize, Limits),
}

fn arrival() -> impl Strategy<Value = Arrival> {
    let priority = prop_oneof![1 => Just(Priority::Low), 4 => Just(Priority::Normal), 1 => Just(Priority::High)];
    let lateness =
        prop_oneof![12 => Just(0), 4 => 0..GRACE, 2 => GRACE..3 * GRACE, 1 => Just(u64::MAX / 2)];
    (0..KEYS, priority, [0..8u64, 0..8u64], lateness, 0..=MAX_TRANSIT / TICK, 0..8u64).prop_map(
        |(key, priority, [cost, output], lateness, transit, way_back)| Arrival {
            key,
            priority,
            costs: [1, cost, output],
            lateness,
            transit: transit * TICK,
            way_back: way_back * TICK,
        },
    )
}

pub fn op() -> impl Strategy<Value = Op> {
    prop_oneof![
        24 => arrival().prop_map(Op::Arrive),
        3 => any::<usize>().prop_map(Op::Cancel),
        16 => any::<usize>().prop_map(|index| Op::Finish(index, 0)),
        6 => (any::<usize>(), 1..8u64).prop_map(|(index, saving)| Op::Finish(index, saving)),
        24 => (1..6u64).prop_map(Op::Advance),
        1 => (any::<usize>(), 0..20u64).prop_map(|(level, ticks)| Op::Pause(level, ticks)),
        1 => (any::<usize>(), Limits::any()).prop_map(|(level, limits)| Op::Set(level, limits)),
    ]
}
