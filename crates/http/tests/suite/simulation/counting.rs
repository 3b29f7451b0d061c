//! The ways in which a server counts requests. Times are in seconds.

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counting {
    FixedWindow,
    SlidingLog,
    /// This window's count, and the last one's weighted by its overlap.
    Weighted,
    /// The same, and a refused request counts too.
    WeightedWithRefusals,
    /// A bucket that holds a whole period's worth.
    Bucket,
    /// A bucket that holds a tenth of that, and at least three.
    SmallBucket,
    AtOnce,
}

impl Counting {
    pub const ALL: [Self; 7] = [
        Self::FixedWindow,
        Self::SlidingLog,
        Self::Weighted,
        Self::WeightedWithRefusals,
        Self::Bucket,
        Self::SmallBucket,
        Self::AtOnce,
    ];
}

/// What a server makes of one request.
pub struct Decision {
    pub is_accepted: bool,
    pub remaining: u64,
    /// Until the window ends, the oldest request in the log expires, or the bucket is full.
    pub reset: f64,
    /// Until another request would be accepted.
    pub retry_after: f64,
}

pub struct Counter {
    counting: Counting,
    limit: f64,
    period: f64,
    /// The number of the present window, and the counts of the last window and of this one.
    window: (u64, f64, f64),
    log: VecDeque<f64>,
    /// What the bucket held, and when.
    tokens: (f64, f64),
    in_progress: f64,
}

impl Counter {
    pub fn new(counting: Counting, limit: u64, period: f64) -> Self {
        let (window, log, in_progress) = Default::default();
        Self {
            counting,
            limit: limit as f64,
            period,
            window,
            log,
            tokens: (f64::MAX, 0.0),
            in_progress,
        }
    }

    pub fn arrive(&mut self, now: f64) -> Decision {
        match self.counting {
            Counting::FixedWindow => self.window(now, 0.0, false),
            Counting::Weighted => self.window(now, 1.0, false),
            Counting::WeightedWithRefusals => self.window(now, 1.0, true),
            Counting::SlidingLog => self.sliding_log(now),
            Counting::Bucket => self.bucket(now, self.limit),
            Counting::SmallBucket => self.bucket(now, (self.limit / 10.0).floor().max(3.0)),
            Counting::AtOnce => {
                let is_accepted = self.in_progress < self.limit;
                self.in_progress += f64::from(is_accepted);
                Decision { is_accepted, remaining: 0, reset: 0.0, retry_after: 0.0 }
            }
        }
    }

    /// A request that was accepted has been answered.
    pub fn finish(&mut self) {
        self.in_progress -= 1.0;
    }

    /// `weight` is how much the last window counts for at the start of this one.
    fn window(&mut self, now: f64, weight: f64, counts_refusals: bool) -> Decision {
        let (number, last, this) = &mut self.window;
        let present = (now / self.period) as u64;
        if present != *number {
            (*last, *this) = (if present == *number + 1 { *this * weight } else { 0.0 }, 0.0);
            *number = present;
        }
        let reset = (present + 1) as f64 * self.period - now;
        let carried = *last * reset / self.period;
        let is_accepted = (carried + *this).floor() < self.limit;
        *this += f64::from(is_accepted || counts_refusals);
        let excess = carried + *this + 1.0 - self.limit;
        let retry_after = match *this < self.limit {
            true => excess.max(0.0) * self.period / last.max(1.0),
            false => reset + weight * (*this + 1.0 - self.limit) * self.period / *this,
        };
        let remaining = (self.limit - (carried + *this).floor()).max(0.0) as u64;
        Decision { is_accepted, remaining, reset, retry_after }
    }

    fn sliding_log(&mut self, now: f64) -> Decision {
        while self.log.front().is_some_and(|&at| at + self.period <= now) {
            self.log.pop_front();
        }
        let is_accepted = (self.log.len() as f64) < self.limit;
        self.log.extend(is_accepted.then_some(now));
        let (remaining, reset) =
            (self.limit as u64 - self.log.len() as u64, self.log[0] + self.period - now);
        Decision { is_accepted, remaining, reset, retry_after: reset }
    }

    fn bucket(&mut self, now: f64, capacity: f64) -> Decision {
        let rate = self.limit / self.period;
        let tokens = (self.tokens.0 + (now - self.tokens.1) * rate).min(capacity);
        let is_accepted = tokens >= 1.0;
        let tokens = tokens - f64::from(is_accepted);
        self.tokens = (tokens, now);
        let (reset, retry_after) = ((capacity - tokens) / rate, (1.0 - tokens) / rate);
        Decision { is_accepted, remaining: tokens as u64, reset, retry_after }
    }
}
