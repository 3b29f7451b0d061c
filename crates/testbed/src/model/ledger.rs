//! How a model API counts tokens, and what it says of them.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// How a provider counts. Each of its limits is a bucket that holds a minute's worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accounting {
    /// As OpenAI documents it: a call counts the greater of its prompt and its `max_tokens`, and that is kept.
    OpenAi,
    /// As Anthropic documents it: input and output have a limit each. Output counts as it is made, and neither `max_tokens` nor
    /// what is read from the cache counts. The counts in the headers are rounded to thousands.
    Anthropic,
    /// The same with no counts in its headers.
    SilentAnthropic,
    /// Anthropic's limits and headers, but `max_tokens` is reserved, and what the reply did not use is refunded at its end.
    ReservingApart,
    /// One limit, with OpenAI's headers. The prompt and `max_tokens` are reserved, and the rest is refunded.
    Refunding,
    /// The same with no counts in its headers.
    SilentRefunding,
    /// The prompt and `max_tokens` are kept, and there are no counts in its headers.
    SilentKeeping,
}

pub(super) type Headers = Vec<(String, String)>;

/// One call's tokens.
#[derive(Clone, Copy)]
pub(super) struct Tokens {
    /// The prompt, as the server estimates it before it is tokenized, and as it turns out.
    pub(super) estimated_input: u64,
    pub(super) input: u64,
    /// What it reads from the cache, which is in neither of those.
    pub(super) cached_input: u64,
    pub(super) max_output: u64,
    pub(super) output: u64,
}

impl Accounting {
    fn counts_as_it_goes(self) -> bool {
        matches!(self, Self::Anthropic | Self::SilentAnthropic)
    }

    /// What a call counts against each bucket as it arrives, and at its end.
    fn charges(self, tokens: Tokens) -> Vec<(u64, u64)> {
        let Tokens { estimated_input, input, max_output, output, .. } = tokens;
        let (greater, sum) = (estimated_input.max(max_output), estimated_input + max_output);
        match self {
            Self::OpenAi => vec![(greater, greater)],
            Self::Anthropic | Self::SilentAnthropic => vec![(estimated_input, input), (0, output)],
            Self::ReservingApart => vec![(estimated_input, input), (max_output, output)],
            Self::Refunding | Self::SilentRefunding => vec![(sum, input + output)],
            Self::SilentKeeping => vec![(sum, sum)],
        }
    }
}

#[derive(Debug)]
struct Bucket {
    limit: f64,
    level: f64,
}

impl Bucket {
    fn seconds_until(&self, level: f64) -> f64 {
        (level - self.level).max(0.0) / self.limit * 60.0
    }
}

#[derive(Debug)]
pub(super) struct Ledger {
    accounting: Accounting,
    buckets: Vec<Bucket>,
    started: Instant,
    now: Instant,
    /// When each call came, and what it counted against each limit in the end, as a share of that limit.
    /// A refused call has no shares.
    pub(super) calls: Vec<(Duration, Vec<f64>)>,
}

impl Ledger {
    pub(super) fn new(accounting: Accounting, limits: &[u64]) -> Self {
        let buckets =
            limits.iter().map(|&limit| Bucket { limit: limit as f64, level: limit as f64 });
        let now = Instant::now();
        Self { accounting, buckets: buckets.collect(), started: now, now, calls: Vec::new() }
    }

    fn refill(&mut self) {
        let before = std::mem::replace(&mut self.now, Instant::now());
        for bucket in &mut self.buckets {
            let gain = bucket.limit * (self.now - before).as_secs_f64() / 60.0;
            bucket.level = bucket.limit.min(bucket.level + gain);
        }
    }

    /// The headers of the call's response, or of its refusal.
    pub(super) fn arrive(&mut self, tokens: Tokens) -> Result<Headers, Headers> {
        self.refill();
        let (charges, at) = (self.accounting.charges(tokens), self.now - self.started);
        let waits = self
            .buckets
            .iter()
            .zip(&charges)
            .map(|(bucket, charge)| bucket.seconds_until(charge.0 as f64));
        let wait = waits.fold(0.0, f64::max);
        if wait > 0.0 {
            self.calls.push((at, Vec::new()));
            let mut headers = self.counts();
            if self.accounting != Accounting::OpenAi {
                headers.push(("retry-after".into(), wait.ceil().to_string()));
            }
            return Err(headers);
        }
        let shares = self.buckets.iter_mut().zip(charges).map(|(bucket, (reserved, counted))| {
            bucket.level -= reserved as f64;
            counted as f64 / bucket.limit
        });
        self.calls.push((at, shares.collect()));
        Ok(self.counts())
    }

    /// Part of a reply has been made.
    pub(super) fn produce(&mut self, output: u64) {
        if self.accounting.counts_as_it_goes() {
            self.refill();
            self.buckets[1].level -= output as f64;
        }
    }

    pub(super) fn finish(&mut self, tokens: Tokens) {
        self.refill();
        let unsettled = if self.accounting.counts_as_it_goes() { 1 } else { self.buckets.len() };
        for (bucket, (reserved, counted)) in
            self.buckets[..unsettled].iter_mut().zip(self.accounting.charges(tokens))
        {
            bucket.level = bucket.limit.min(bucket.level + reserved as f64 - counted as f64);
        }
    }

    fn counts(&self) -> Headers {
        // A clock of its own, which follows tokio's when that is paused.
        let date =
            SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000) + (self.now - self.started);
        let mut headers = vec![("date".to_owned(), httpdate::fmt_http_date(date))];
        for (bucket, name) in self.buckets.iter().zip(["input", "output"]) {
            let (left, until_full) = (bucket.level.max(0.0), bucket.seconds_until(bucket.limit));
            match self.accounting {
                Accounting::OpenAi | Accounting::Refunding => headers.extend([
                    ("x-ratelimit-limit-tokens".into(), bucket.limit.to_string()),
                    ("x-ratelimit-remaining-tokens".into(), left.floor().to_string()),
                    ("x-ratelimit-reset-tokens".into(), format!("{until_full:.3}s")),
                ]),
                Accounting::Anthropic | Accounting::ReservingApart => {
                    let full_at =
                        jiff::Timestamp::try_from(date + Duration::from_secs_f64(until_full));
                    let field = |role| format!("anthropic-ratelimit-{name}-tokens-{role}");
                    headers.extend([
                        (field("limit"), bucket.limit.to_string()),
                        (field("remaining"), ((left / 1e3).round() * 1e3).to_string()),
                        (field("reset"), format!("{:.0}", full_at.expect("the date is in range"))),
                    ]);
                }
                Accounting::SilentAnthropic
                | Accounting::SilentRefunding
                | Accounting::SilentKeeping => {}
            }
        }
        headers
    }
}
