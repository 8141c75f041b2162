//! A sphere inside a shell (Guinier and Fournet 1955).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "core_shell_sphere",
    title: "a sphere inside a shell",
    parameters: &[
        length("radius", 60.0, "of the core"),
        length("thickness", 10.0, "of the shell"),
        sld("sld_core", 1.0, "of the core"),
        sld("sld_shell", 2.0, "of the shell"),
        sld("sld_solvent", 3.0, "of the solvent"),
    ],
    radius_modes: &["outer radius", "radius of the core"],
    response: Response::Amplitude,
    kernel: &Constructor(|[inner, thickness, core, shell, solvent]| {
        let outer = inner + thickness;
        let layers = Nested([(core - shell, Ball(inner)), (shell - solvent, Ball(outer))]);
        particle(layers.volume(), [outer, inner], layers)
    }),
};
