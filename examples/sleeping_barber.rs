//! A barber who sleeps until a customer comes, and customers who leave if every waiting chair is taken.

mod harness;

use std::sync::Arc;
use std::time::Duration;

use baton_sync::Semaphore;
use harness::{Gauge, Result, ensure};

const CHAIRS: usize = 3;
const CUSTOMERS: usize = 20;

struct Shop {
    chairs: Semaphore,
    customer_waits: Semaphore,
    barber_is_ready: Semaphore,
    haircut_is_done: Semaphore,
    seated: Gauge,
}

impl Shop {
    /// Whether the customer got a haircut.
    async fn visit(&self) -> Result<bool> {
        let Ok(chair) = self.chairs.try_acquire() else { return Ok(false) };
        let seated = self.seated.add(1);
        self.customer_waits.add_permits(1);
        self.barber_is_ready.acquire().await?.forget();
        drop((seated, chair));
        self.haircut_is_done.acquire().await?.forget();
        Ok(true)
    }
}

fn main() {
    harness::run(async |executor| {
        let [chairs, customer_waits, barber_is_ready, haircut_is_done] =
            [CHAIRS, 0, 0, 0].map(Semaphore::new);
        let shop = Arc::new(Shop {
            chairs,
            customer_waits,
            barber_is_ready,
            haircut_is_done,
            seated: Gauge::default(),
        });

        let barber = executor.spawn({
            let shop = Arc::clone(&shop);
            async move {
                let mut haircuts = 0;
                while let Ok(customer) = shop.customer_waits.acquire().await {
                    customer.forget();
                    shop.barber_is_ready.add_permits(1);
                    executor.sleep(Duration::from_millis(5)).await;
                    haircuts += 1;
                    shop.haircut_is_done.add_permits(1);
                }
                haircuts
            }
        });
        let customers = executor.spawn_each(CUSTOMERS, |arrival| {
            let shop = Arc::clone(&shop);
            async move {
                executor.sleep(Duration::from_millis(arrival as u64)).await;
                shop.visit().await.map(usize::from)
            }
        });

        let served = customers.await.into_iter().sum::<Result<usize>>()?;
        shop.customer_waits.close();
        println!("{}: {served} served, {} turned away", executor.name(), CUSTOMERS - served);
        ensure(
            barber.await == served && served >= CHAIRS,
            "one haircut for each customer who found a chair",
        )?;
        ensure(shop.seated.peak() <= CHAIRS, "nobody to wait without a chair")
    });
}
