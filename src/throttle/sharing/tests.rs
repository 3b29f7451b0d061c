//! Keys under a shared engine and a queue bound, with no driver.

use std::vec::Vec;

use super::queue_bound::{Places, QueueBound, WithinBound};
use super::turns::{Proxies, UnderShared};
use crate::throttle::engine::tests::{admit, poll, queue, release, request, slots, wakes};
use crate::throttle::engine::{Engine, Intent, Progress, Scheduler};
use crate::throttle::error::ThrottleError;
use crate::throttle::nanos::SECOND;
use crate::throttle::priority::Priority;

struct Key(Engine, Proxies);

impl Key {
    fn new(limit: usize) -> Self {
        Self(slots(limit), Proxies::default())
    }

    fn under<'a>(&'a mut self, shared: &'a mut Engine) -> UnderShared<'a> {
        UnderShared { key: &mut self.0, shared, proxies: &mut self.1 }
    }
}

#[test]
fn busy_keys_take_turns_with_one_proxy_each() {
    let (mut shared, mut keys) = (slots(1), [Key::new(9), Key::new(9)]);
    let mut held = admit(&mut shared);
    for key in [0, 0, 0, 1, 1] {
        queue(&mut keys[key].under(&mut shared), Priority::Normal);
    }
    assert_eq!(shared.queued(), 2);
    let mut turns = Vec::new();
    for _ in 0..5 {
        wakes(&mut shared);
        let invited = release(&mut shared, held)[0];
        let index = keys.iter().position(|key| key.1.awaited() == Some(invited)).unwrap();
        let mut key = keys[index].under(&mut shared);
        key.dispatch();
        let woken = wakes(key.key)[0];
        let Progress::Admitted(grant) = poll(&mut key, woken) else { panic!("it was invited") };
        held.charge = grant.shared_charge;
        turns.push(index);
    }
    assert_eq!(turns, [0, 1, 0, 1, 0]);
}

#[test]
fn a_key_has_a_proxy_only_while_its_front_waiter_fits_the_keys_own_limits() {
    let (mut shared, mut key) = (slots(1), Key::new(1));
    admit(&mut shared);
    let mut key = key.under(&mut shared);
    queue(&mut key, Priority::Normal);
    assert_eq!(key.shared.queued(), 1);
    key.key.pause_for(SECOND);
    key.dispatch();
    assert_eq!((key.key.queued(), key.shared.queued()), (1, 0));
    key.key.advance(SECOND);
    key.dispatch();
    assert_eq!(key.shared.queued(), 1);
}

#[test]
fn at_a_full_bound_a_higher_priority_evicts_another_keys_waiter_and_an_equal_one_is_refused() {
    let mut bound = QueueBound::new(1);
    let mut keys = [(); 2].map(|()| (slots(1), Places::default()));
    keys.iter_mut().for_each(|key| _ = admit(&mut key.0));
    let mut arrive = |index: usize, priority| {
        let (engine, places) = &mut keys[index];
        let mut key = WithinBound::new(engine, &mut bound, places);
        (key.arrive(&request(priority), Intent::Acquire, true), key.finish(|| index))
    };
    let (Progress::Queued(first, _), None) = arrive(0, Priority::Normal) else { panic!() };
    assert_eq!(arrive(1, Priority::Normal).0, Progress::Refused(ThrottleError::QueueFull));
    let (Progress::Queued(..), Some((0, eviction))) = arrive(1, Priority::High) else { panic!() };
    let (engine, places) = &mut keys[0];
    eviction.apply(engine, places);
    assert_eq!(poll(engine, first), Progress::Refused(ThrottleError::QueueFull));
}
