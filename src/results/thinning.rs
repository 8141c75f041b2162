//! Draws thinned to as many as plots and warnings need, however long the run was.

use ndarray::{Array2, s};

use super::FilteredDraws;
use crate::error::Result;
use crate::infer::Quantity;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::statistics::covariance;

/// More draws would slow the report and change nothing that can be seen.
const MAX_DRAWS: usize = 20_000;
const MAX_DRAWS_CORRELATED: usize = 5000;
/// With hundreds of quantities there are fewer, so that all pairs take about so many products.
const MAX_PRODUCTS: usize = 1 << 28;
const MIN_DRAWS_CORRELATED: usize = 500;
const MAX_TRACE_STEPS: usize = 300;

#[derive(Default)]
pub struct ThinnedColumn {
    /// Selected draws, the same ones in every series.
    pub draws: Vec<f64>,
    /// A thinned chain in each row.
    pub chains: Array2<f64>,
}

/// Its lists follow the quantities that are shown. After an optimiser, every series is empty.
#[derive(Default)]
pub struct ThinnedDraws {
    pub quantities: Vec<Quantity>,
    pub series: Vec<ThinnedColumn>,
    pub logp: ThinnedColumn,
    /// The step of each place in a thinned chain, counted from the start of burn-in.
    pub steps: Vec<f64>,
    /// From the draws or from the curvature; NaN where neither gives one.
    pub correlations: Array2<f64>,
}

/// Which draws a sample takes of each column.
pub struct Thinning {
    draws: Vec<usize>,
    length: usize,
    stride: usize,
}

impl Thinning {
    pub fn new(view: &FilteredDraws) -> Thinning {
        let (chains, length) = (view.chains(), view.length());
        let is_selected =
            |draw: usize| view.selected.as_ref().is_none_or(|kept| kept[[draw / length, draw % length]]);
        let candidates = || (0..chains * length).filter(|&draw| is_selected(draw));
        Thinning {
            draws: candidates().step_by(candidates().count().div_ceil(MAX_DRAWS).max(1)).collect(),
            length,
            stride: length.div_ceil((MAX_DRAWS / chains.max(1)).clamp(4, MAX_TRACE_STEPS)).max(1),
        }
    }

    pub fn series(&self, column: &Array2<f64>) -> ThinnedColumn {
        let draws = self.draws.iter().map(|&draw| column.flat()[draw]).collect();
        ThinnedColumn { draws, chains: column.slice(s![.., ..;self.stride]).to_owned() }
    }
}

impl ThinnedDraws {
    pub fn new(view: &FilteredDraws) -> Result<ThinnedDraws> {
        let thinning = Thinning::new(view);
        let series = |column: usize| Ok(thinning.series(&view.column(column)?));
        let shown = view.shown.iter().map(|index| series(index + 1)).collect::<Result<_>>()?;
        Ok(ThinnedDraws::of(view, &thinning, series(0)?, shown))
    }

    /// From series that have been picked already.
    pub fn of(
        view: &FilteredDraws,
        thinning: &Thinning,
        logp: ThinnedColumn,
        series: Vec<ThinnedColumn>,
    ) -> ThinnedDraws {
        let findings = &view.snapshot.record.findings;
        let burn = findings.sampling.as_ref().map_or(0, |sampling| sampling.burn_steps);
        let step = |draw: usize| (burn + (view.skipped + draw + 1) as u64 * view.thin()) as f64;
        let mut sample = ThinnedDraws {
            quantities: view.shown.iter().map(|&index| view.quantities[index].clone()).collect(),
            series,
            logp,
            steps: (0..thinning.length).step_by(thinning.stride).map(step).collect(),
            correlations: Array2::default((0, 0)),
        };
        let matrix = sample.covariance(findings.optimum.as_ref().map(|optimum| &optimum.covariance));
        let correlation =
            |(i, j): (usize, usize)| matrix[[i, j]] / matrix[[i, i]].sqrt() / matrix[[j, j]].sqrt();
        sample.correlations = Array2::from_shape_fn(matrix.dim(), correlation);
        sample
    }

    pub fn has_draws(&self) -> bool {
        self.logp.draws.len() > 1
    }

    fn covariance(&self, of_free: Option<&Array2<f64>>) -> Array2<f64> {
        if self.has_draws() {
            let affordable = 2 * MAX_PRODUCTS / self.series.len().pow(2).max(1);
            let stride =
                self.logp.draws.len().div_ceil(affordable.clamp(MIN_DRAWS_CORRELATED, MAX_DRAWS_CORRELATED));
            let thinned =
                |series: &ThinnedColumn| series.draws.iter().copied().step_by(stride).collect::<Vec<_>>();
            let count = self.logp.draws.len().div_ceil(stride);
            return covariance(&stack_rows(count, self.series.iter().map(thinned)));
        }
        let entry =
            |a: usize, b: usize| of_free?.get([self.quantities[a].axis?, self.quantities[b].axis?]).copied();
        Array2::from_shape_fn([self.quantities.len(); 2], |(a, b)| entry(a, b).unwrap_or(f64::NAN))
    }

    /// Each pair of these quantities with its correlation, the strongest first.
    pub fn pairs(&self, among: &[usize]) -> Vec<(usize, usize, f64)> {
        let mut pairs = Vec::new();
        for (place, &i) in among.iter().enumerate() {
            let later = among[place + 1..].iter().map(|&j| (i, j, self.correlations[[i, j]]));
            pairs.extend(later.filter(|pair| pair.2.is_finite()));
        }
        pairs.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
        pairs
    }
}
