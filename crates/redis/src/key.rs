//! How a record is named.

/// A record's key in Redis.
pub(crate) type Key = std::sync::Arc<[u8]>;
