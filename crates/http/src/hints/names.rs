//! What the name of a field says of its value.
//!
//! A name is any prefix, then `ratelimit` or `rate-limit`, then up to three parts in any order: the field's role,
//! what is counted, and a period.
//!
//! ```text
//! x-ratelimit-remaining-tokens-minute
//! anthropic-ratelimit-input-tokens-reset
//! ```

use std::time::Duration;

use baton_sync::throttle::Limit;

pub(super) const REQUESTS: Limit = Limit::Rate(0);

/// Which of a quota's figures a field holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Remaining,
    /// A delay.
    ResetAfter,
    /// A delay or a moment.
    Reset,
    /// A moment.
    ResetTime,
    Limit,
    Period,
    /// Limits with their windows, as in `100;w=60`.
    Policy,
}

/// A name without its role. The fields that share it describe one quota.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct QuotaName<'a> {
    /// The name up to the end of `ratelimit` or `rate-limit`.
    pub stem: &'a str,
    pub counted: Option<Limit>,
    pub period: Option<Duration>,
}

// In each table a phrase comes before any shorter one that it starts with.
const ROLES: &[(&[&str], Role)] = &[
    (&["remaining"], Role::Remaining),
    (&["reset-after", "reset-in"], Role::ResetAfter),
    (&["resettime", "reset-time", "reset-at"], Role::ResetTime),
    (&["reset"], Role::Reset),
    (&["limit", "max"], Role::Limit),
    (&["renewalperiod", "renewal-period", "period", "interval", "window"], Role::Period),
    (&["policy"], Role::Policy),
];

const COUNTED: &[(&[&str], Limit)] = &[
    (&["requests", "request", "req"], REQUESTS),
    (&["input-tokens", "tokens-input"], Limit::NamedBudget("input")),
    (&["output-tokens", "tokens-output"], Limit::NamedBudget("output")),
    (&["tokens"], Limit::Budget(0)),
];

const DAY: u64 = 86_400;

/// In seconds. A month is the longest that it can be.
const PERIODS: &[(&[&str], u64)] = &[
    (&["second", "per-second", "secondly"], 1),
    (&["minute", "per-minute"], 60),
    (&["hour", "per-hour", "hourly"], 3_600),
    (&["day", "per-day", "daily"], DAY),
    (&["week", "per-week", "weekly"], 7 * DAY),
    (&["month", "per-month", "monthly"], 31 * DAY),
];

/// `None` if any word after the stem is unknown, because the field may then count something else, such as images.
pub(super) fn parse(name: &str) -> Option<(QuotaName<'_>, Role)> {
    let (stem, mut rest) = ["ratelimit", "rate-limit"].into_iter().find_map(|keyword| {
        let start = name.find(keyword)?;
        is_enforced_prefix(&name[..start]).then(|| name.split_at(start + keyword.len()))
    })?;
    let (mut role, mut counted, mut period) = (None, None, None);
    while !rest.is_empty() {
        rest = rest.strip_prefix('-')?;
        rest = take(rest, ROLES, &mut role)
            .or_else(|| take(rest, COUNTED, &mut counted))
            .or_else(|| take(rest, PERIODS, &mut period))?;
    }
    // A field with no role, such as `X-Rate-Limit`, holds the limit.
    let role = role.unwrap_or(Role::Limit);
    Some((QuotaName { stem, counted, period: period.map(Duration::from_secs) }, role))
}

/// Whether `prefix` is whole words, and none of them is `beta`, which marks a limit that is not enforced yet.
pub(super) fn is_enforced_prefix(prefix: &str) -> bool {
    (prefix.is_empty() || prefix.ends_with('-')) && prefix.split('-').all(|word| word != "beta")
}

/// If `part` is still empty and `text` starts with a phrase of `table`, fills `part` and returns the rest of `text`.
fn take<'a, T: Copy>(
    text: &'a str,
    table: &[(&[&str], T)],
    part: &mut Option<T>,
) -> Option<&'a str> {
    if part.is_some() {
        return None;
    }
    let after = |phrase: &&str| {
        text.strip_prefix(phrase).filter(|rest| rest.is_empty() || rest.starts_with('-'))
    };
    let (rest, meaning) = table
        .iter()
        .find_map(|(phrases, meaning)| Some((phrases.iter().find_map(after)?, *meaning)))?;
    *part = Some(meaning);
    Some(rest)
}
