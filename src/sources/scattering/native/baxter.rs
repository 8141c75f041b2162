//! The Percus-Yevick structure factor of hard spheres that may adhere, by Baxter's factorisation (1968).

use super::kernel::{Physical, Scatterer, Wave};
use super::special::moments;

pub struct Baxter {
    diameter: f64,
    /// 12 eta Q(r) within a diameter, in powers of r over the diameter.
    factor: [f64; 3],
}

impl Baxter {
    /// `eta` is the volume fraction, and `adhesion` is Baxter's lambda.
    pub fn new(diameter: f64, eta: f64, adhesion: f64) -> Physical<Baxter> {
        if eta >= 1.0 {
            return Err("the particles fill more than the whole volume");
        }
        let (mu, free) = (adhesion * eta * (1.0 - eta), (1.0 - eta) * (1.0 - eta));
        if !mu.is_finite() || mu > 1.0 + 2.0 * eta {
            return Err("no uniform fluid has this `stickiness` and `volfraction`");
        }
        let (square, linear) = (0.5 * (1.0 + 2.0 * eta - mu) / free, 0.5 * (mu - 3.0 * eta) / free);
        let factor = [adhesion / 12.0 - square - linear, linear, square].map(|term| 12.0 * eta * term);
        Ok(Baxter { diameter, factor })
    }
}

impl Scatterer for Baxter {
    fn at(&self, q: Wave) -> f64 {
        let k = q.c * self.diameter;
        let [cosine, sine] =
            moments::<3>(k).map(|moments| moments.iter().zip(self.factor).map(|(a, b)| a * b).sum::<f64>());
        1.0 / ((1.0 - cosine) * (1.0 - cosine) + (k * sine) * (k * sine))
    }
}
