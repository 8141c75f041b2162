//! A sphere convolved with a Gaussian (Stieger, Pedersen, Lindner and Richtering 2004).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "fuzzy_sphere",
    title: "a sphere with a blurred surface",
    parameters: &[
        sld("sld", 1.0, "of the particle"),
        sld("sld_solvent", 3.0, "of the solvent"),
        length("radius", 60.0, "at which the contrast has halved"),
        length("fuzziness", 10.0, "standard deviation of the blur"),
    ],
    radius_modes: &["radius", "radius plus fuzziness"],
    response: Response::Amplitude,
    kernel: &Constructor(|[sld, solvent, radius, blur]| {
        let volume = Ball(radius).volume();
        particle(
            volume,
            [radius, radius + blur],
            #[inline(always)]
            move |q: f64| {
                let (sharp, x) = (volume * ball(q * radius), q * blur);
                (sld - solvent) * sharp * exp(-0.5 * x * x)
            },
        )
    }),
};
