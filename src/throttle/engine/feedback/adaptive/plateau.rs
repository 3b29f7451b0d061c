//! Noticing that more requests at once deliver no more, as at a server that queues and never refuses.
//!
//! The delivered rate is the window over the time that a request takes (Little's law). So this fits the logarithm of that
//! time to the logarithm of the window. The slope is 0 while the rate grows with the window, and 1 or more once it is
//! level. Slow or uneven answers only add scatter, since they do not follow the window.

use super::constants::{HANDFUL, KEPT, TRIPS};

/// A slope is believed if it is this many standard errors above 0.
const SIGNIFICANCE: f64 = 3.0;

/// The window falls to this share of the mean that the rate was level over. That is below all of a short range, so it does
/// not creep up, and little below the best of a long one.
const DRAINED: f64 = 0.7;

/// A running regression, in which older successes count for less. All but `samples` are of logarithms.
#[derive(Default)]
pub(super) struct Plateau {
    samples: f64,
    mean_window: f64,
    mean_trip: f64,
    window_variance: f64,
    trip_variance: f64,
    covariance: f64,
}

impl Plateau {
    /// A request that left under `window` has succeeded after `trip` seconds. If the delivered rate has levelled off,
    /// this returns the window to fall back to.
    pub(super) fn add(&mut self, window: f64, trip: f64) -> Option<f64> {
        self.samples = (self.samples + 1.0).min(TRIPS + window);
        let weight = 1.0 / self.samples;
        let (window, trip) = (window.ln() - self.mean_window, trip.ln() - self.mean_trip);
        let blend = |mean: f64, product: f64| (1.0 - weight) * (mean + weight * product);
        self.window_variance = blend(self.window_variance, window * window);
        self.trip_variance = blend(self.trip_variance, trip * trip);
        self.covariance = blend(self.covariance, window * trip);
        self.mean_window += weight * window;
        self.mean_trip += weight * trip;

        let (slope, spread) = (self.covariance / self.window_variance, self.window_variance.sqrt());
        let explained = (slope * self.covariance / self.trip_variance).min(1.0);
        let is_clear =
            explained * (self.samples - HANDFUL) > SIGNIFICANCE.powi(2) * (1.0 - explained);
        // While the window moves by no more than a cycle's own climb, any change in the answers has some other cause.
        let is_level = is_clear && slope > 0.5 && spread > 1.0 - KEPT;
        is_level.then(|| DRAINED * self.mean_window.exp())
    }
}
