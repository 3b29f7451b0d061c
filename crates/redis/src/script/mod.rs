//! The one script that changes a record. Its parts are in the order in which they run.

mod call;
#[cfg(all(test, feature = "tokio"))]
mod tests;

pub(crate) use call::{Call, Memory, Receipt, Refund, Reply, Usage};

/// The first line has Redis refuse it whole, and not halfway, on a server that is read-only or full.
pub(crate) const SOURCE: &str = concat!(
    "#!lua\n",
    include_str!("meters.lua"),
    include_str!("record.lua"),
    include_str!("report.lua"),
    include_str!("turns.lua"),
    include_str!("close.lua"),
);

/// Where a replica hears when to call: each message is a wait in microseconds, a space, and a record's key.
pub(crate) fn channel(replica: &str) -> String {
    format!("baton-sync:notices:{replica}")
}

pub(crate) fn read_notice(message: &[u8]) -> Option<(std::time::Duration, &[u8])> {
    let (wait, key) = message.split_at(message.iter().position(|&byte| byte == b' ')?);
    Some((std::time::Duration::from_micros(str::from_utf8(wait).ok()?.parse().ok()?), &key[1..]))
}
