//! What no public API can reach on purpose.

use core::cell::Cell;
use core::pin::pin;
use core::task::{Context, Waker};
use std::process::Command;
use std::string::String;
use std::{env, format, panic};

use super::{Arrival, Monitor, Rule, Waiter, Word};
use crate::diagnostics::{Origin, Primitive};

struct Plain;

impl Rule for Plain {
    type State = ();
    type Request = ();
}

#[test]
fn an_update_that_loses_a_race_is_tried_again() {
    let (word, raced) = (Word::new(10), Cell::new(false));
    let found = word.take(|found| {
        if !raced.replace(true) {
            word.publish(20, false);
        }
        Some(found + 2)
    });
    assert_eq!((found, word.load()), (Ok(20), 22));
}

#[test]
fn a_section_that_panics_before_choosing_unlocks() {
    let monitor = Monitor::new(Primitive::of(Origin::unreported(), 0), Plain, ());
    assert!(panic::catch_unwind(|| monitor.with(|(), _| panic!("early"))).is_err());
    assert_eq!(format!("{monitor:?} {}", monitor.with(|(), [line]| line.len())), ".. 0");
}

#[test]
fn a_section_that_panics_after_choosing_aborts() {
    const IS_CHILD: &str = "BATON_SYNC_ABORT_TEST";
    if env::var_os(IS_CHILD).is_some() {
        let monitor = Monitor::new(Primitive::of(Origin::unreported(), 0), Plain, ());
        let (waiter, cx) = (pin!(Waiter::new(&monitor)), Context::from_waker(Waker::noop()));
        assert!(waiter.poll(&cx, |monitor| monitor, |_, (), _| Arrival::WAIT).is_pending());
        monitor.with(|(), [mut line]| {
            line.grant_front();
            panic!("late");
        });
    }
    let mut this_test = Command::new(env::current_exe().unwrap());
    let child =
        this_test.args(["after_choosing", "--nocapture"]).env(IS_CHILD, "1").output().unwrap();
    assert!(!child.status.success());
    assert!(String::from_utf8_lossy(&child.stderr).contains("in the middle of a hand-off"));
}
