use std::future::pending;
use std::sync::Arc;

use baton_sync::{OnceCell, SetOnce};
use loom::model;

use crate::{Tracked, attempt, block_on, spawn};

#[test]
fn two_initializers_against_one_that_is_cancelled() {
    model(|| {
        let shared = Arc::new((OnceCell::new(), Tracked::default()));
        let initialize = |(cell, runs): &(OnceCell<Box<Tracked>>, Tracked)| {
            block_on(cell.get_or_init(|| async { (runs.bump(), Tracked::written()).1 })).get()
        };
        let others = [(); 2].map(|()| spawn(&shared, initialize));
        _ = attempt(shared.0.get_or_init(pending));
        assert_eq!((others.map(|other| other.join().unwrap()), shared.1.get()), ([1, 1], 1));
    });
}

#[test]
fn a_set_against_an_initializer() {
    model(|| {
        let cell = Arc::new(OnceCell::new());
        let sets = spawn(&cell, |cell| cell.set(1).is_ok());
        let value = *block_on(cell.get_or_init(|| async { 2 }));
        assert_eq!(sets.join().unwrap(), value == 1);
    });
}

#[test]
fn two_sets_against_a_wait() {
    model(|| {
        let cell = Arc::new(SetOnce::new());
        let set = |cell: &SetOnce<_>| (cell.set(Tracked::written()).is_ok(), cell.initialized());
        let setters = [(); 2].map(|()| spawn(&cell, set));
        assert_eq!(block_on(cell.wait()).get(), 1);
        let [one, other] = setters.map(|setter| setter.join().unwrap());
        assert!(one.0 != other.0 && one.1 && other.1);
    });
}
