//! Settings of the classic moves that the user has fixed. Each field has the name of its option.

/// What is left out is tuned during burn-in, or has the value that the move states.
#[derive(Debug, Clone, Copy, Default)]
pub struct Controls {
    /// A factor on the difference move's step.
    pub gamma: Option<f64>,
    /// The largest share by which a step is stretched or shrunk.
    pub stretch: Option<f64>,
    /// The standard deviation of noise that is added to a step, in each parameter's own units.
    pub jitter: Option<f64>,
    /// How many differences make a step.
    pub pairs: Option<usize>,
    /// The share of the steps that leave some parameters alone.
    pub subspace_rate: Option<f64>,
    pub jump_rate: Option<f64>,
    pub snooker_rate: Option<f64>,
}
