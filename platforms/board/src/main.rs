//! Embassy's tasks on a Cortex-M, with permits released from an interrupt. A panic makes the emulator exit with a failure.

#![no_std]
#![no_main]

#[path = "../../borrowed.rs"]
mod borrowed;
#[cfg(feature = "m3")]
mod channel;

use baton_sync::{Barrier, Semaphore};
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::exception;
use cortex_m_semihosting::{debug, hprintln};
use embassy_executor::Spawner;
use embassy_futures::select::select;
use embassy_futures::yield_now;
use panic_semihosting as _;

/// How many permits each worker takes at a time.
const WEIGHTS: [usize; 3] = [1, 2, 3];
const ROUNDS: usize = 1_000;
/// One for each interrupt, and exactly what the workers take. If one is lost, the program never ends.
const PERMITS: usize = ROUNDS * (WEIGHTS[0] + WEIGHTS[1] + WEIGHTS[2]);
/// Clock cycles between interrupts: long enough for the tasks to use each permit and wait again.
const PERIOD: u32 = 10_007;

static RELEASED: Semaphore = Semaphore::new(0);
/// Both the handler and a task take this and give it back, with no waiting and so no lock.
static SHARED: Semaphore = Semaphore::new(2);
static FINISHED: Barrier = Barrier::new(WEIGHTS.len() + 1);

#[exception]
fn SysTick() {
    static mut TICKS: usize = 0;

    if *TICKS < PERMITS {
        *TICKS += 1;
        let _shared = SHARED.try_acquire().unwrap();
        #[cfg(feature = "m3")]
        channel::send(*TICKS);
        RELEASED.add_permits(1);
    }
}

#[embassy_executor::task(pool_size = WEIGHTS.len())]
async fn worker(weight: usize) {
    for _ in 0..ROUNDS {
        RELEASED.acquire_many(weight).await.unwrap().forget();
    }
    FINISHED.wait().await;
}

/// Joins the queue and leaves it without pause, so that interrupts arrive in the middle of the crate's code.
async fn keep_cancelling() {
    loop {
        let _shared = SHARED.try_acquire().unwrap();
        assert!(select(RELEASED.acquire_many(PERMITS + 1), yield_now()).await.is_second());
    }
}

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    borrowed::check().await;
    #[cfg(feature = "m3")]
    let received = channel::open(PERMITS);

    for weight in WEIGHTS {
        spawner.spawn(worker(weight).unwrap());
    }
    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(PERIOD);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();

    let finished = FINISHED.wait();
    #[cfg(feature = "m3")]
    let finished = embassy_futures::join::join(finished, received);
    select(finished, keep_cancelling()).await;
    assert_eq!((RELEASED.available_permits(), RELEASED.waiters()), (0, 0));
    assert_eq!(SHARED.available_permits(), 2);

    hprintln!("{} permits were released from an interrupt, and each was taken once", PERMITS);
    debug::exit(debug::EXIT_SUCCESS);
}
