//! The figures that more than one part of the law goes by.

/// The share of what was delivered that a cycle starts at.
pub(super) const KEPT: f64 = 0.93;

/// The throttle aims at no more than one refusal in this many requests.
pub(super) const REQUESTS_PER_REFUSAL: f64 = 80.0;

/// Fewer events than this may be luck.
pub(super) const HANDFUL: f64 = 8.0;

/// About how many of the latest successes the usual time of a request is judged by.
pub(super) const TRIPS: f64 = 64.0;
