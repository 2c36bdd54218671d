//! Plans for the FFT, which is `rustfft`'s.

use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner, FftPlannerScalar};

use crate::SimdLevel;

/// Plans plain transforms at [`SimdLevel::SCALAR`]. At every other level `rustfft` chooses its own
/// instructions.
pub(crate) enum Planner {
    Plain(FftPlannerScalar<f32>),
    Vector(FftPlanner<f32>),
}

impl Planner {
    pub fn new(level: SimdLevel) -> Self {
        match level.vector() {
            None => Self::Plain(FftPlannerScalar::new()),
            Some(_) => Self::Vector(FftPlanner::new()),
        }
    }

    pub fn plan(&mut self, length: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
        match self {
            Self::Plain(planner) => planner.plan_fft(length, direction),
            Self::Vector(planner) => planner.plan_fft(length, direction),
        }
    }
}
