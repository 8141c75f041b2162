//! The model's output near one mode, by kernel interpolation: an inverse multiquadric (Hardy 1971) plus a
//! quadratic. Its settings are chosen by leave-one-out errors, which cost no refits (Rippa 1999).

use ndarray::Array2;

use super::components::Components;
use super::coordinates::Coordinates;
use super::{Sketch, TrainingPoint};
use crate::infer::Space;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{Triangle, add_scaled, along, dot, moved};
use crate::math::parallel;
use crate::math::statistics::mean;

/// The values that each setting may have. Lengths are in radii of the posterior: a smooth model likes a
/// long one. A nugget smooths a rough model. Points whose cost is further above the best than the cut-off
/// are left out, since a pole or an overflow there would spoil the rest.
const TAKES_LOGS: [bool; 2] = [false, true];
const WHITENINGS: [f64; 4] = [1.0, 0.7, 0.4, 0.1];
const LENGTHS: [f64; 7] = [0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
const NUGGETS: [f64; 6] = [1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3];
const CUT_OFFS: [f64; 4] = [30.0, 1e3, 1e5, 1e9];

/// An index into each of those lists.
pub type KernelChoice = [usize; 5];
const CHOICES: KernelChoice =
    [TAKES_LOGS.len(), WHITENINGS.len(), LENGTHS.len(), NUGGETS.len(), CUT_OFFS.len()];
/// Where the search for settings starts: with residuals, and with only a log-likelihood.
pub const FIRST_CHOICES: [KernelChoice; 2] = [[0, 2, 4, 0, 2], [0, 0, 3, 0, 1]];

/// The search for settings may make about so many multiplications, which take half a second.
const TUNING_OPERATIONS: usize = 1_000_000_000;
const MOST_FITS: usize = 30;
/// Errors in the log density well below this hardly matter, in choosing settings.
const SMALL_ERROR: f64 = 0.05;
/// A loss this close to that of no error at all ends the search.
const NEGLIGIBLE_LOSS: f64 = 0.002;
/// Further than so many radii from any point, nothing is known, and the density is made to fall away.
const REACH: f64 = 3.0;
/// The density falls as this power of the distance to the nearest point that was ruled out, once that is
/// nearer than this share of the distance to the nearest that was not. Too high a density costs only a
/// rejection, but too low a one traps a chain, so the doubt goes to the higher.
const RULED_OUT_POWER: f64 = 6.0;
const RULED_OUT_SHARE: f64 = 0.8;
/// The posterior has no mass where the cost is this far above the best, and one more for each parameter.
const TAIL_DEPTH: f64 = 12.0;
/// How much lower than at any call a misfit may be predicted.
const BELOW_BEST: f64 = 2.0;

#[derive(Clone, Default)]
pub struct Interpolant {
    pub choice: KernelChoice,
    pub length: f64,
    pub coordinates: Coordinates,
    /// A column for each training point, so that loops over them vectorise.
    pub centres: Array2<f64>,
    /// The same for points at which the model failed or was cut off, although the interpolation is high there.
    pub ruled_out: Array2<f64>,
    pub components: Components,
    /// For each of the components' numbers, its mean and a row of weights.
    pub means: Vec<f64>,
    pub weights: Array2<f64>,
    /// A misfit that is predicted below this is reflected in it, so that a wild guess cannot take all the mass.
    pub least_misfit: f64,
}

/// What an interpolant is made from.
pub struct InterpolationData<'a> {
    pub space: &'a Space,
    pub sketch: &'a Sketch,
    /// Points that show where it will be used.
    pub cloud: &'a Array2<f64>,
    /// The first `validated` are those on which settings are judged, the best first.
    pub points: Vec<&'a TrainingPoint>,
    pub validated: usize,
}

/// The squared distance from `z` to each column, and the dot product with it.
fn distances_and_products(z: &[f64], columns: &Array2<f64>) -> (Vec<f64>, Vec<f64>) {
    let (mut distances, mut products) = (vec![0.0; columns.ncols()], vec![0.0; columns.ncols()]);
    for (&z, row) in z.iter().zip(columns.row_slices()) {
        distances.iter_mut().zip(row).for_each(|(sum, centre)| *sum += (z - centre) * (z - centre));
        add_scaled(&mut products, z, row);
    }
    (distances, products)
}

fn least(values: &[f64]) -> f64 {
    values.iter().fold(f64::INFINITY, |least, &value| if value < least { value } else { least })
}

impl Interpolant {
    /// Searches from `first` along one setting after another. `turn` says which setting comes first.
    pub fn tuned(data: &InterpolationData, first: KernelChoice, turn: usize) -> Option<Interpolant> {
        let count = data.points.len();
        let mut fits_left =
            (TUNING_OPERATIONS / (count.pow(2) * (count / 6 + 150)).max(1)).clamp(3, MOST_FITS);
        let (mut best, mut choice, mut tried) = (Interpolant::fit(data, first), first, vec![first]);
        let (mut setting, mut unchanged) = (turn % CHOICES.len(), 0);
        let is_perfect = |(_, loss): &(_, f64)| *loss < libm::log(SMALL_ERROR) + NEGLIGIBLE_LOSS;
        while unchanged < CHOICES.len() && fits_left > 0 && !best.as_ref().is_some_and(is_perfect) {
            let with =
                |index: usize| std::array::from_fn(|own| if own == setting { index } else { choice[own] });
            let neighbours = [choice[setting].wrapping_sub(1), choice[setting] + 1].into_iter();
            let untried: Vec<KernelChoice> = neighbours
                .filter(|&index| index < CHOICES[setting])
                .map(with)
                .filter(|choice| !tried.contains(choice))
                .collect();
            fits_left = fits_left.saturating_sub(untried.len());
            tried.extend(&untried);
            let (before, fits) = (choice, parallel::map(untried, 2, |choice| Interpolant::fit(data, choice)));
            for (found, loss) in fits.into_iter().flatten() {
                if best.as_ref().is_none_or(|(_, lowest)| loss < *lowest) {
                    (choice, best) = (found.choice, Some((found, loss)));
                }
            }
            (setting, unchanged) =
                if choice == before { ((setting + 1) % CHOICES.len(), unchanged + 1) } else { (setting, 0) };
        }
        log::debug!(
            "emulator of {count} points: {choice:?}, loss {:.2?}",
            best.as_ref().map(|(_, loss)| loss)
        );
        best.map(|(interpolant, _)| interpolant)
    }

    /// Also gives a measure of its leave-one-out errors.
    fn fit(data: &InterpolationData, choice: KernelChoice) -> Option<(Interpolant, f64)> {
        let (InterpolationData { space, validated, .. }, [logs, whitening, length, nugget, cut_off]) =
            (data, choice);
        let coordinates = Coordinates::of(data.cloud, space, TAKES_LOGS[logs], WHITENINGS[whitening])?;
        let costs: Vec<f64> = data.points.iter().map(|point| point.score.nllf()).collect();
        // Above this cost, it matters only that the emulator knows the cost to be high.
        let ceiling = (least(&costs) + TAIL_DEPTH + space.dimension() as f64).max(costs[validated / 4]);
        let highest = ceiling.max(least(&costs) + CUT_OFFS[cut_off]);
        let kept_validated = costs[..*validated].partition_point(|&cost| cost <= highest);
        let (kept, ruled_out): (Vec<&TrainingPoint>, Vec<_>) =
            data.points.iter().partition(|point| point.score.nllf() <= highest);
        let rows = |points: &[&TrainingPoint]| {
            stack_rows(space.dimension(), points.iter().map(|point| coordinates.apply(&point.x)))
        };
        let columns = |rows: &Array2<f64>| rows.t().as_standard_layout().into_owned();
        let (places, misfits) =
            (rows(&kept), kept.iter().map(|point| point.misfit(space)).collect::<Vec<_>>());
        let (components, numbers) = Components::of(&kept, data.sketch, space);
        let mut fitted = Interpolant {
            choice,
            length: LENGTHS[length],
            centres: columns(&places),
            ruled_out: Array2::default((0, 0)),
            coordinates: coordinates.clone(),

            components,
            means: vec![],
            weights: columns(&numbers),
            least_misfit: least(&misfits) - BELOW_BEST,
        };
        let mut kernel = Triangle { size: kept.len(), entries: vec![] };
        for (index, z) in places.row_slices().enumerate() {
            let mut row = fitted.kernels(z).0;
            row[index] *= 1.0 + NUGGETS[nugget];
            kernel.entries.extend(&row[..=index]);
        }
        let factor = kernel.cholesky()?;
        for row in fitted.weights.row_slices_mut() {
            let centre = mean(&row[..=validated / 4]);
            row.iter_mut().for_each(|value| *value -= centre);
            factor.solve(row);
            factor.solve_transposed(row);
            fitted.means.push(centre);
        }
        // Beside a thin ridge many points are cut off. Those that it rules out by itself must not weaken the ridge.
        let seems_likely = |point: &&TrainingPoint| {
            fitted.interpolate(&fitted.coordinates.apply(&point.x)).0 - space.log_prior(&point.x) < ceiling
        };
        fitted.ruled_out = columns(&rows(&ruled_out.into_iter().filter(seems_likely).collect::<Vec<_>>()));
        let loss = |index: usize| {
            let point = data.points[index];
            let predicted = if index < kept_validated {
                let mut unit = along(kept.len(), index, 1.0);
                factor.solve(&mut unit);
                let weights = fitted.weights.column(index).to_vec();
                fitted.components.misfit(&moved(numbers.row_slice(index), -1.0 / dot(&unit, &unit), &weights))
            } else {
                fitted.interpolate(&fitted.coordinates.apply(&point.x)).0
            };
            let error = (predicted - space.log_prior(&point.x)).min(ceiling) - costs[index].min(ceiling);
            libm::log(libm::hypot(error, SMALL_ERROR))
        };
        let loss = mean(&(0..*validated).map(loss).collect::<Vec<_>>());
        loss.is_finite().then_some((fitted, loss))
    }

    /// The kernel between `z` and each training point, and the squared distance to the nearest.
    fn kernels(&self, z: &[f64]) -> (Vec<f64>, f64) {
        let (distances, mut kernels) = distances_and_products(z, &self.centres);
        let scale = 1.0 / (self.length * self.length);
        for (kernel, distance) in kernels.iter_mut().zip(&distances) {
            let linear = 1.0 + scale * *kernel;
            *kernel = linear * linear + 1.0 / (1.0 + scale * distance).sqrt();
        }
        (kernels, least(&distances))
    }

    /// The squared distance from `z` to the nearest point at which the model has been called.
    pub fn gap(&self, z: &[f64]) -> f64 {
        least(&[&self.centres, &self.ruled_out].map(|points| least(&distances_and_products(z, points).0)))
    }

    /// The misfit as the training points give it, and the squared distance to the nearest of them.
    fn interpolate(&self, z: &[f64]) -> (f64, f64) {
        let (kernels, nearest) = self.kernels(z);
        let rows = self.weights.row_slices().zip(&self.means);
        let numbers: Vec<f64> = rows.map(|(weights, mean)| mean + dot(weights, &kernels)).collect();
        (self.components.misfit(&numbers), nearest)
    }

    /// The cost without the prior's.
    pub fn misfit(&self, x: &[f64]) -> f64 {
        let z = self.coordinates.apply(x);
        let (misfit, nearest) = self.interpolate(&z);
        let beyond = (nearest.sqrt() - REACH).max(0.0);
        let nearness =
            RULED_OUT_SHARE * (nearest / least(&distances_and_products(&z, &self.ruled_out).0)).sqrt();

        let doubt = 2.0 * z.len() as f64 * beyond * beyond + RULED_OUT_POWER * libm::log(nearness.max(1.0));
        if (misfit + doubt).is_finite() {
            misfit.max(2.0 * self.least_misfit - misfit) + doubt
        } else {
            f64::INFINITY
        }
    }
}
