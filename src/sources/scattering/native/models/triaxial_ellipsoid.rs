//! A uniform ellipsoid with three different radii (Mittelbach and Porod 1962).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "triaxial_ellipsoid",
    title: "a uniform ellipsoid with three different radii",
    parameters: &[
        sld("sld", 4.0, "of the particle"),
        sld("sld_solvent", 1.0, "of the solvent"),
        length("radius_equat_minor", 20.0, "along a"),
        length("radius_equat_major", 400.0, "along b"),
        length("radius_polar", 10.0, "along c"),
        theta(60.0),
        phi(60.0),
        psi(60.0),
    ],
    radius_modes: Spheroid::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: &Constructor(|[sld, solvent, a, b, c]| {
        Ok(Triaxial { contrast: sld - solvent, radii: [a, b, c] })
    }),
};

struct Triaxial {
    contrast: f64,
    radii: [f64; 3],
}

impl Scatterer for Triaxial {
    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        let (a, b, c) = (self.radii[0] * q.a, self.radii[1] * q.b, self.radii[2] * q.c);
        self.contrast * self.volume() * ball(a.mul_add(a, b.mul_add(b, c * c)).sqrt())
    }

    #[inline(always)]
    fn volume(&self) -> f64 {
        Ball(1.0).volume() * self.radii[0] * self.radii[1] * self.radii[2]
    }

    fn reach(&self) -> f64 {
        self.radii.into_iter().fold(0.0, f64::max)
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        let mut radii = self.radii;
        radii.sort_by(f64::total_cmp);
        let [least, middle, greatest] = radii;
        // The two radii that are nearest alike are merged, which keeps the volume.
        let (odd, alike) =
            if middle - least > greatest - middle { (least, greatest) } else { (greatest, least) };
        match mode {
            1 | 2 => Spheroid { equatorial: (middle * alike).sqrt(), polar: odd }.effective_radius(mode),
            3 => least,
            _ => greatest,
        }
    }
}
