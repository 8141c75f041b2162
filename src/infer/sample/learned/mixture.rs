//! A mixture of multivariate Student-t distributions.

use crate::math::arrays::{Rows, stack_rows};
use std::sync::OnceLock;

use crate::math::linalg::{Ellipsoid, Triangle, add_scaled, difference, dot, scaled, with_copy};
use crate::math::random::Random;
use crate::math::statistics::log_sum_exp;

#[derive(Clone)]
pub struct Component {
    pub weight: f64,
    pub shape: Ellipsoid,
    pub freedom: f64,
    /// The log of the weight times the density at the centre.
    pub log_peak: f64,
    /// Of the shape's factor. A product with it is quicker than a solution, whose steps wait for each other.
    pub inverse: OnceLock<Triangle>,
}

/// The log density at the centre of a unit Student-t.
pub fn log_unit_peak(freedom: f64, dimension: usize) -> f64 {
    let half = 0.5 * dimension as f64;
    libm::lgamma(0.5 * freedom + half)
        - libm::lgamma(0.5 * freedom)
        - half * libm::log(freedom * std::f64::consts::PI)
}

/// How far the log density has fallen at this squared distance.
pub fn log_fall(freedom: f64, dimension: usize, distance: f64) -> f64 {
    0.5 * (freedom + dimension as f64) * libm::log(1.0 + distance / freedom)
}

impl Component {
    pub fn new(weight: f64, shape: Ellipsoid, freedom: f64) -> Component {
        let log_peak =
            libm::log(weight) + log_unit_peak(freedom, shape.centre.len()) - shape.factor.log_determinant();
        Component { weight, shape, freedom, log_peak, inverse: OnceLock::new() }
    }

    fn log_density(&self, x: &[f64]) -> f64 {
        let inverse = self.inverse.get_or_init(|| self.shape.factor.inverse());
        self.log_density_at(with_copy(x, |offset| {
            add_scaled(offset, -1.0, &self.shape.centre);
            if inverse.is_compact() {
                inverse.apply(offset);
                return dot(offset, offset);
            }
            (0..offset.len()).map(|row| dot(inverse.row(row), offset)).map(|z| z * z).sum()
        }))
    }

    /// The weighted log density at this squared distance.
    pub fn log_density_at(&self, distance: f64) -> f64 {
        self.log_peak - log_fall(self.freedom, self.shape.centre.len(), distance)
    }
}

#[derive(Clone)]
pub struct Mixture {
    pub components: Vec<Component>,
}

impl Mixture {
    pub fn of(components: impl IntoIterator<Item = Component>) -> Mixture {
        Mixture { components: components.into_iter().collect() }
    }

    pub fn weight(&self) -> f64 {
        self.components.iter().map(|component| component.weight).sum()
    }

    pub fn log_components(&self, x: &[f64]) -> Vec<f64> {
        self.components.iter().map(|component| component.log_density(x)).collect()
    }

    pub fn log_density(&self, x: &[f64]) -> f64 {
        match &self.components[..] {
            [only] => only.log_density(x),
            [one, other] => log_sum_exp([one.log_density(x), other.log_density(x)].into_iter()),
            _ => log_sum_exp(self.log_components(x).iter().copied()),
        }
    }

    pub fn draw(&self, random: &mut Random) -> Vec<f64> {
        let component =
            &self.components[random.weighted(self.components.iter().map(|component| component.weight))];
        let scale = (0.5 * component.freedom / random.gamma(0.5 * component.freedom)).sqrt();
        let mut x: Vec<f64> = component.shape.centre.iter().map(|_| scale * random.normal()).collect();
        component.shape.restore(&mut x);
        x
    }

    /// One ellipsoid that covers all the components.
    pub fn envelope(&self) -> Ellipsoid {
        let (first, total) = (&self.components[0].shape, self.weight());
        let mut centre = vec![0.0; first.centre.len()];
        self.components
            .iter()
            .for_each(|component| add_scaled(&mut centre, component.weight / total, &component.shape.centre));
        if self.components.iter().all(|component| component.shape.factor.is_compact()) {
            let spread = |axis: usize| {
                let square = |Component { weight, shape, .. }: &Component| {
                    weight / total
                        * (shape.factor.covariance(axis, axis) + (shape.centre[axis] - centre[axis]).powi(2))
                };
                self.components.iter().map(square).sum::<f64>().sqrt()
            };
            return Ellipsoid { factor: Triangle::compact((0..centre.len()).map(spread).collect()), centre };
        }
        let spans = self.components.iter().flat_map(|component| {
            let (steps, offset) =
                (component.shape.factor.transposed(), difference(&component.shape.centre, &centre));
            let own = steps.row_slices().chain([&offset[..]]);
            own.map(|span| scaled(span, (component.weight / total).sqrt())).collect::<Vec<_>>()
        });
        let factor = (self.components.len() > 1)
            .then(|| Triangle::spanning(&stack_rows(centre.len(), spans)))
            .flatten();
        factor.map_or(first.clone(), |factor| Ellipsoid { centre, factor })
    }
}
