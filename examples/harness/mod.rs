//! Runs an example under the executor named on the command line, or under each in turn.

#![allow(dead_code, unused_imports, reason = "each example uses a part")]

mod executor;
mod gauge;

use std::error::Error;
use std::time::Duration;
use std::{env, process, thread};

pub use executor::{Executor, Task, yield_now};
pub use gauge::Gauge;

pub type Result<T = ()> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const EXECUTORS: [Executor; 4] =
    [Executor::Tokio, Executor::AsyncStd, Executor::Smol, Executor::Futures];

/// An example that has not finished by then is stuck.
const WATCHDOG: Duration = Duration::from_secs(120);

/// Exits with 1 if the example fails, and with 2 on a bad argument.
pub fn run(example: impl AsyncFn(Executor) -> Result) {
    run_under(&executors(), example);
}

/// [`run`] for an example that prints one table.
pub fn run_with_heading(heading: &str, example: impl AsyncFn(Executor) -> Result) {
    let executors = executors();
    println!("{heading}");
    run_under(&executors, example);
}

/// Fails the example unless `condition` holds.
pub fn ensure(condition: bool, expected: &str) -> Result {
    if condition { Ok(()) } else { Err(format!("expected {expected}").into()) }
}

fn executors() -> Vec<Executor> {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let is_named = |executor: &Executor| arguments.is_empty() || arguments == [executor.name()];
    let chosen: Vec<_> = EXECUTORS.into_iter().filter(is_named).collect();
    if chosen.is_empty() {
        let names = EXECUTORS.map(Executor::name).join("|");
        eprintln!("usage: {} [{names}]", env!("CARGO_CRATE_NAME"));
        process::exit(2);
    }
    chosen
}

fn run_under(executors: &[Executor], example: impl AsyncFn(Executor) -> Result) {
    thread::spawn(|| {
        thread::sleep(WATCHDOG);
        eprintln!("stuck for {WATCHDOG:?}");
        process::exit(1);
    });
    for &executor in executors {
        if let Err(error) = executor.block_on(example(executor)) {
            eprintln!("{}: {error}", executor.name());
            process::exit(1);
        }
    }
}
