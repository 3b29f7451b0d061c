//! An agent puts out two of three ingredients, and the smoker who has the third takes them.
//!
//! With a semaphore for each ingredient, two smokers can take one each and deadlock. With a condition
//! variable, a smoker looks at the whole table and takes both or nothing.

mod harness;

use std::sync::Arc;

use baton_sync::{Condvar, Mutex};
use harness::ensure;

const INGREDIENTS: [&str; 3] = ["tobacco", "paper", "matches"];
const ROUNDS: usize = 60;

#[derive(Default)]
struct Table {
    ingredients: [bool; 3],
    agent_has_left: bool,
}

impl Table {
    fn suits(&self, owned: usize) -> bool {
        (0..3).all(|ingredient| ingredient == owned || self.ingredients[ingredient])
    }
}

fn main() {
    harness::run(async |executor| {
        let shared = Arc::new((Mutex::new(Table::default()), Condvar::new()));
        let smokers = executor.spawn_each(3, |owned| {
            let shared = Arc::clone(&shared);
            async move {
                let ((table, changed), mut smoked) = (&*shared, 0);
                loop {
                    let must_wait =
                        |table: &mut Table| !table.suits(owned) && !table.agent_has_left;
                    let mut table = changed.wait_while(table.lock().await, must_wait).await;
                    if table.agent_has_left {
                        return smoked;
                    }
                    table.ingredients = [false; 3];
                    smoked += 1;
                    changed.notify_all();
                }
            }
        });

        let ((table, changed), mut offered) = (&*shared, [0; 3]);
        let mut table = table.lock().await;
        for _ in 0..ROUNDS {
            let missing = fastrand::usize(..3);
            offered[missing] += 1;
            table.ingredients = [0, 1, 2].map(|ingredient| ingredient != missing);
            changed.notify_all();
            table = changed.wait_while(table, |table| table.ingredients.contains(&true)).await;
        }
        table.agent_has_left = true;
        drop(table);
        changed.notify_all();

        let smoked = smokers.await;
        println!("{}: the owners of {INGREDIENTS:?} smoked {smoked:?}", executor.name());
        ensure(smoked == offered, "each pair to go to the smoker who lacked it")
    });
}
