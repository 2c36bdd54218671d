//! A Kalman filter for the error of the sample clock.

use super::pilots::Errors;

/// The fastest or slowest clock that is believed.
pub(super) const MAX_PPM: f64 = 200.0;

/// Estimates how much later and slower the cell is than the timing that its symbols are read with.
///
/// The mean delay says where the cell is and, over a long time, how fast it runs; but fading moves
/// it. The turn between the halves of the band gives the rate at once, if the band is wide.
#[derive(Clone, Copy, Debug)]
pub(super) struct ClockFilter {
    /// The delay in µs, and its rate in ppm.
    state: [f64; 2],
    covariance: [[f64; 2]; 2],
    /// What fading adds to the variance of either reading. It changes little from one subframe to
    /// the next, so these are ten times what one reading shows.
    fading: [f64; 2],
}

impl ClockFilter {
    /// A crystal's wander, in ppm² per subframe. It sets a memory of about a third of a second.
    const WANDER: f64 = 1e-4;

    /// Knows nothing yet. The readings will come from `prbs` resource blocks.
    pub fn new(prbs: usize) -> Self {
        let fading = [1.0, (1400.0 / prbs as f64).powi(2)];
        Self { state: [0.0; 2], covariance: [[1e4, 0.0], [0.0, 1e7]], fading }
    }

    pub fn delay_us(&self) -> f64 {
        self.state[0]
    }

    pub fn rate_ppm(&self) -> f64 {
        self.state[1]
    }

    /// Tells it that the timing has been corrected by this much.
    pub fn corrected(&mut self, delay_us: f64, rate_ppm: f64) {
        self.state = [self.state[0] - delay_us, self.state[1] - rate_ppm];
    }

    /// Moves on by `subframes`, or back.
    pub fn advance(&mut self, subframes: i64) {
        let seconds = subframes as f64 * 1e-3;
        let [[delay, mixed], [_, rate]] = self.covariance;
        self.state[0] += seconds * self.state[1];
        let moved = mixed + seconds * rate;
        self.covariance = [
            [delay + seconds * (mixed + moved), moved],
            [moved, rate + Self::WANDER * subframes.abs() as f64],
        ];
    }

    pub fn update(&mut self, errors: &Errors) {
        for (index, reading) in [errors.delay_us, errors.clock_ppm].into_iter().enumerate() {
            let row = self.covariance[index];
            let variance = row[index] + (reading.variance + self.fading[index]) / errors.weight;
            let innovation = reading.value - self.state[index];
            for (i, gain) in row.map(|entry| entry / variance).into_iter().enumerate() {
                self.state[i] += gain * innovation;
                self.covariance[i] = [0, 1].map(|j| self.covariance[i][j] - gain * row[j]);
            }
        }
    }
}
