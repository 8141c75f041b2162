//! Hard spheres with a narrow well, as Baxter's adhesive ones (Menon, Manohar and Rao 1991).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "stickyhardsphere",
    title: "hard spheres with a narrow attractive well",
    parameters: &[
        plain("radius_effective", "Ang", 50.0, NOT_NEGATIVE, "of the hard core"),
        plain("volfraction", "", 0.2, [0.0, 0.74], "share of the volume that the particles fill"),
        plain("perturb", "", 0.05, [0.01, 0.1], "the well's width over its outer diameter"),
        plain("stickiness", "", 0.2, ANY, "the smaller, the stronger the attraction"),
    ],
    radius_modes: &[],
    response: Response::Structure,
    kernel: &Constructor(|[radius, fraction, well, stickiness]| {
        let swelling = 1.0 / (1.0 - well);
        let eta = fraction * swelling * swelling * swelling;
        // The adhesion is the smaller root of (eta/12) x^2 - b x + c.
        let (b, c) = (stickiness + eta / (1.0 - eta), (1.0 + 0.5 * eta) / ((1.0 - eta) * (1.0 - eta)));
        let adhesion = 2.0 * c / (b + (b * b - eta * c / 3.0).sqrt());
        Baxter::new(2.0 * radius * swelling, eta, adhesion)
    }),
};
