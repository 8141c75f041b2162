//! Cooling schedules for simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983, Science 220, 671).

#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CoolingLaw {
    #[serde(rename = "none")]
    Constant,
    Logarithmic,
    Geometric,
    Linear,
}

#[derive(Debug, Clone, Copy)]
pub struct CoolingSchedule {
    pub law: CoolingLaw,
    /// None takes it from the scatter of the first chains.
    pub first: Option<f64>,
    pub floor: f64,
    /// In calls: the time to cool by a factor of e, or in a line to the floor.
    pub span: f64,
}

impl CoolingSchedule {
    /// The temperature after so many calls.
    pub fn temperature(&self, first: f64, calls: u64, chains: usize) -> f64 {
        let calls = calls as f64;
        let unbounded = match self.law {
            CoolingLaw::Constant => return first,
            CoolingLaw::Logarithmic => first / libm::log(chains as f64 + calls),
            CoolingLaw::Geometric => first * libm::exp(-calls / self.span),
            CoolingLaw::Linear if calls >= self.span => self.floor,
            CoolingLaw::Linear => first + (self.floor - first) * calls / self.span,
        };
        unbounded.max(self.floor)
    }

    /// Whether it comes to rest at 1, where the chains sample the posterior.
    pub fn ends_in_sampling(&self) -> bool {
        if self.law == CoolingLaw::Constant { self.first == Some(1.0) } else { self.floor == 1.0 }
    }
}
