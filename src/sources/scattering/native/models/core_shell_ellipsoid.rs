//! An ellipsoid of revolution inside a shell (Kotlarchyk and Chen 1983).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "core_shell_ellipsoid",
    title: "an ellipsoid of revolution inside a shell",
    parameters: &[
        length("radius_equat_core", 20.0, "of the core, across the axis"),
        ratio("x_core", 3.0, "the core's polar radius over its equatorial one"),
        length("thick_shell", 30.0, "at the equator"),
        ratio("x_polar_shell", 1.0, "the thickness at the pole over that at the equator"),
        sld("sld_core", 2.0, "of the core"),
        sld("sld_shell", 1.0, "of the shell"),
        sld("sld_solvent", 6.3, "of the solvent"),
        theta(0.0),
        phi(0.0),
    ],
    radius_modes: Spheroid::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: &Constructor(|[radius, aspect, thickness, shell_aspect, core, shell, solvent]| {
        let inner = Spheroid { equatorial: radius, polar: radius * aspect };
        let outer =
            Spheroid { equatorial: radius + thickness, polar: inner.polar + thickness * shell_aspect };
        Ok(Nested([(core - shell, inner), (shell - solvent, outer)]))
    }),
};
