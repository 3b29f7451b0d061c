//! The one script that changes a record. Its parts are in the order in which they run.
//!
//! # The record, version 1
//!
//! A record is two MessagePack values: the version, and a map of these fields. Times are in microseconds, and moments count
//! from 1970.
//!
//! | Field | Holds |
//! |---|---|
//! | `born`, `now`, `paused`, `kept` | when the record was made, the latest time seen, the end of the pause, and the earliest that it may expire |
//! | `meters` | by `<measure>/<period>/<count>`. The measure is `requests`, `cost` or `cost:<name>`, and a window's count is 0. |
//! | every meter | `measure`, `period`, `count`; the largest `capacity` asked of it; `made`; `wanted`, until when a replica uses it |
//! | a window | `log`, of a time and an amount for each entry; their sum, `spent`; `opened`, of the newest entry; `since` when no charge has left |
//! | a bucket | `debt` in tokens times the period, as of `at`; `lows`, of a time and a debt each, which bound refunds |
//! | `replicas` | by a random id: `serial` of its last call, `expires`, slots `held`, and `open` amounts by measure |
//! | what a replica waits for | `wants` that many of `cost`, by its `slots` (0 for any number) and `capacities` by meter, which `limits` is a hash of |
//! | what it has been told | `offered` turns until `offer_lapses`; whether it `listens`; when it `comes_back` |
//! | `line` | the ids of the waiting replicas, in order |
//!
//! These further fields may be missing. A replica of an older version leaves them as they are, so two versions can share a record
//! during a deploy. A replica that does not know these fields keeps to no even pace, and its own troubles can still pause the fleet.
//!
//! | Field | Holds |
//! |---|---|
//! | `woke`, `shift` | when the record was first used after its last gap of 100 ms, and how far Redis's clock has stepped back in all |
//! | `slowed_to`, `slowed_by`, `slowed_until` | the share of the rates that the fleet has fallen back on, which replica asked for that, and until when |
//! | a meter at an even pace | when the next request is `due`, and the `credit` that refunds have earned |
//! | a replica | `open_until`, when all that it has in transit will have arrived; `is_mute` if it may not publish; its `spacing` by meter, and how far `ahead` it takes its turns |
//! | `ledgers`, by replica | the `serial` of its last call and when it `called`; the `totals` taken in `since` an earlier one, first `at` that moment; what was `prepaid` for it, and `prepaid_at`; when it `expires`. Five seconds after their last calls, only 64 are kept. |

mod call;
mod reply;
#[cfg(all(test, feature = "tokio"))]
mod tests;

pub(crate) use call::{Call, Memory, Receipt, Refund};
pub(crate) use reply::{Reply, Usage};

pub(crate) const SOURCE: &str = concat!(
    include_str!("meters.lua"),
    include_str!("record.lua"),
    include_str!("expiry.lua"),
    include_str!("pace.lua"),
    include_str!("report.lua"),
    include_str!("turns.lua"),
    include_str!("notices.lua"),
    include_str!("close.lua"),
);

/// A notice tells a replica when to call. It is a wait in microseconds, a space, and a record's key.
pub(crate) fn read_notice(message: &[u8]) -> Option<(std::time::Duration, &[u8])> {
    let (wait, key) = message.split_at(message.iter().position(|&byte| byte == b' ')?);
    Some((std::time::Duration::from_micros(str::from_utf8(wait).ok()?.parse().ok()?), &key[1..]))
}
