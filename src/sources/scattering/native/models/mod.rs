//! The native models. To add one, write its file and name it in both lists below.

mod core_shell_cylinder;
mod core_shell_ellipsoid;
mod core_shell_sphere;
mod cylinder;
mod ellipsoid;
mod fractal;
mod fuzzy_sphere;
mod guinier;
mod hardsphere;
mod hollow_cylinder;
mod lamellar;
mod mono_gauss_coil;
mod power_law;
mod sphere;
mod squarewell;
mod stickyhardsphere;
mod triaxial_ellipsoid;
mod vesicle;

/// What a model's file needs.
mod prelude {
    pub use super::super::baxter::Baxter;
    pub use super::super::kernel::{Constructor, NativeModel, Physical, Response, Scatterer, Wave, particle};
    pub use super::super::solids::*;
    pub use super::super::special::{ball, line, moments};
    pub use crate::formula::exp;
    pub use crate::sources::scattering::parameter::*;
}

pub static ALL: &[&prelude::NativeModel] = &[
    &sphere::MODEL,
    &core_shell_sphere::MODEL,
    &fuzzy_sphere::MODEL,
    &vesicle::MODEL,
    &ellipsoid::MODEL,
    &core_shell_ellipsoid::MODEL,
    &triaxial_ellipsoid::MODEL,
    &cylinder::MODEL,
    &core_shell_cylinder::MODEL,
    &hollow_cylinder::MODEL,
    &lamellar::MODEL,
    &guinier::MODEL,
    &power_law::MODEL,
    &mono_gauss_coil::MODEL,
    &fractal::MODEL,
    &hardsphere::MODEL,
    &squarewell::MODEL,
    &stickyhardsphere::MODEL,
];
