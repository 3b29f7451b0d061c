//! What the script is told, and what it answers.

use std::time::Duration;

use redis::Cmd;

use crate::settings::{Amounts, Settings};

/// All that a replica has to say of one record.
#[derive(Default)]
pub(crate) struct Call {
    pub(crate) serial: u64,
    pub(crate) held: usize,
    /// In transit now.
    pub(crate) open: Amounts,
    /// Dated since the last call: as granted, and as let through by the fallback.
    pub(crate) dated: Amounts,
    pub(crate) dated_alone: Amounts,
    pub(crate) refunds: Vec<Refund>,
    pub(crate) pause: Duration,
    pub(crate) memory: Memory,
    /// The costs of the first waiters, in runs of equal ones.
    pub(crate) wishes: Vec<(usize, Amounts)>,
}

/// What the replica last saw, for the script to restore if Redis has lost it.
#[derive(Default)]
pub(crate) struct Memory {
    /// 0 if that record may have expired by now.
    pub(crate) born: u64,
    pub(crate) age: Duration,
    pub(crate) hold_off: Duration,
    pub(crate) pause: Duration,
    /// For each meter.
    pub(crate) used: Vec<u64>,
}

/// Which record a charge was dated in, and when by Redis's clock.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    pub(crate) born: u64,
    pub(crate) at: u64,
}

pub(crate) struct Refund {
    pub(crate) measure: usize,
    pub(crate) receipt: Receipt,
    pub(crate) amount: u64,
}

pub(crate) struct Reply {
    pub(crate) receipt: Receipt,
    /// How many of the wishes, from the first.
    pub(crate) granted: usize,
    /// `None` if it is to wait for a notice.
    pub(crate) come_back: Option<Duration>,
    pub(crate) others_wait: bool,
    pub(crate) others_hold_slots: bool,
    pub(crate) pause: Duration,
    /// For each meter.
    pub(crate) usage: Vec<Usage>,
}

/// One meter, over the whole fleet.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    /// Spent or in transit.
    pub(crate) used: u64,
    /// How long what is spent counts, and how much longer what is in transit would.
    pub(crate) recovery: Duration,
    pub(crate) and_in_transit: Duration,
}

/// Rounded up, and kept to what a double holds exactly beside the present time.
pub(crate) fn micros(span: Duration) -> u64 {
    span.as_nanos().div_ceil(1_000).min(1 << 52) as u64
}

impl Call {
    /// In the order in which `report.lua` reads them.
    pub(crate) fn write_arguments(&self, to: &mut Cmd, settings: &Settings, listens: bool) {
        let Memory { born, age, hold_off, pause, ref used } = self.memory;
        to.arg(&settings.replica)
            .arg(self.serial)
            .arg(micros(settings.lease))
            .arg(u8::from(listens));
        to.arg(&settings.signature).arg(settings.max_concurrent.unwrap_or(0)).arg(self.held);
        to.arg(micros(self.pause))
            .arg(born)
            .arg(micros(hold_off))
            .arg(micros(age))
            .arg(micros(pause));

        to.arg(settings.meters.len());
        for (index, meter) in settings.meters.iter().enumerate() {
            let count = if meter.rate.is_bucket() { meter.rate.count() } else { 0 };
            let (measure, period) =
                (&settings.measures[meter.measure].name, micros(meter.rate.period()));
            to.arg(format!("{measure}/{period}/{count}"))
                .arg(measure)
                .arg(period)
                .arg(count)
                .arg(meter.rate.capacity());
            to.arg(used.get(index).unwrap_or(&0)).arg(self.dated_alone.of(meter.measure));
        }
        to.arg(settings.measures.len());
        for (index, measure) in settings.measures.iter().enumerate() {
            to.arg(&measure.name).arg(self.open.of(index)).arg(self.dated.of(index));
        }
        to.arg(self.refunds.len());
        for Refund { measure, receipt, amount } in &self.refunds {
            to.arg(&settings.measures[*measure].name).arg(receipt.born).arg(receipt.at).arg(amount);
        }
        to.arg(self.wishes.len());
        for (run, cost) in &self.wishes {
            to.arg(run)
                .arg(Vec::from_iter((0..settings.measures.len()).map(|measure| cost.of(measure))));
        }
    }
}

impl Reply {
    /// From the list that `close.lua` returns.
    pub(crate) fn read(numbers: &[i64]) -> Option<Self> {
        let (&[born, at, granted, come_back, waiting, slots, pause], meters) =
            numbers.split_first_chunk()?;
        let span = |micros: i64| Duration::from_micros(micros as u64);
        let usage = |&[used, recovery, more]: &[i64; 3]| Usage {
            used: used as u64,
            recovery: span(recovery),
            and_in_transit: span(more),
        };
        Some(Self {
            receipt: Receipt { born: born as u64, at: at as u64 },
            granted: granted as usize,
            come_back: (come_back >= 0).then(|| span(come_back)),
            others_wait: waiting > 0,
            others_hold_slots: slots > 0,
            pause: span(pause),
            usage: meters.as_chunks().0.iter().map(usage).collect(),
        })
    }
}
