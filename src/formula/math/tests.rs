use crate::formula::{Binary, Unary};
use crate::math::random::{Purpose, Random};

type Function = fn(f64) -> f64;

/// Each function, `libm`'s version, which is within an ulp or so, and the most ulps by which they may differ.
/// docs/model-file.md states these bounds.
const BOUNDS: [(Unary, Function, u64); 19] = [
    (Unary::Expm1, libm::expm1, 2),
    (Unary::Log1p, libm::log1p, 2),
    (Unary::Log10, libm::log10, 1),
    (Unary::Log2, libm::log2, 1),
    (Unary::Sin, libm::sin, 4),
    (Unary::Cos, libm::cos, 4),
    (Unary::Tan, libm::tan, 4),
    (Unary::Asin, libm::asin, 4),
    (Unary::Acos, libm::acos, 4),
    (Unary::Atan, libm::atan, 4),
    (Unary::Sinh, libm::sinh, 4),
    (Unary::Cosh, libm::cosh, 4),
    (Unary::Tanh, libm::tanh, 4),
    (Unary::Asinh, libm::asinh, 4),
    (Unary::Acosh, libm::acosh, 4),
    (Unary::Atanh, libm::atanh, 4),
    (Unary::Erf, libm::erf, 2),
    (Unary::Erfc, libm::erfc, 8),
    (Unary::Lgamma, libm::lgamma, 8),
];

/// Numbers of every size, with many near whole numbers and multiples of a right angle.
pub fn arguments(seed: u64, count: usize) -> Vec<f64> {
    let mut random = Random::at(seed, Purpose::Start, &[]);
    let special = [
        0.0,
        1.0,
        5e-324,
        1e-310,
        1e-200,
        0.5,
        2.0,
        8.0,
        27.0,
        709.7,
        710.4,
        1e155,
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
    ];
    let mut all: Vec<f64> = special.into_iter().flat_map(|x| [x, -x]).collect();
    for index in all.len()..count {
        let (unit, whole) = (random.between(-1.0, 1.0), random.between(-9.0, 9.0).round());
        all.push(match index % 8 {
            0 => unit,
            1 => 3.0 * unit,
            2 => 30.0 * unit,
            3 => 800.0 * unit,
            4 => unit * 10f64.powf(random.between(-12.0, 12.0)),
            5 => unit * 10f64.powf(random.between(-320.0, 308.0)),
            6 => whole + unit * 10f64.powf(random.between(-16.0, 0.0)),
            _ => (unit * 10f64.powf(random.between(0.0, 9.0))).round() * std::f64::consts::FRAC_PI_2,
        });
    }
    all
}

fn ulps(ours: f64, theirs: f64) -> u64 {
    match ours.is_finite() && theirs.is_finite() {
        _ if ours == theirs || (ours.is_nan() && theirs.is_nan()) => 0,
        true => ours.to_bits().abs_diff(theirs.to_bits()),
        false => u64::MAX,
    }
}

#[test]
fn every_function_is_within_its_stated_error() {
    let (x, mut y) = (arguments(1, 400_000), arguments(2, 400_003));
    y.rotate_left(3);
    let mut found = Vec::new();
    for (op, exact, most) in BOUNDS {
        let worst =
            x.iter().map(|&x| (ulps(op.apply(x), exact(x)), x)).max_by_key(|(ulps, _)| *ulps).unwrap();
        found.push((worst.0 <= most, format!("{op:?}: {worst:?}")));
    }
    for (op, exact, most) in [(Binary::Power, libm::pow as fn(_, _) -> _, 1), (Binary::Atan2, libm::atan2, 4)]
    {
        let special = x[..30].iter().flat_map(|a| x[..30].iter().map(move |b| (a, b)));
        let pairs = special.chain(x.iter().zip(&y)).chain(y.iter().zip(&x)).chain(x.iter().zip(&y[5..]));
        let worst = pairs
            .map(|(&a, &b)| (ulps(op.apply(a, b), exact(a, b)), a, b))
            .max_by_key(|found| found.0)
            .unwrap();
        found.push((worst.0 <= most, format!("{op:?}: {worst:?}")));
    }
    assert!(found.iter().all(|(is_within, _)| *is_within), "{found:#?}");
}

#[test]
fn results_that_users_round_or_compare_are_exact() {
    use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};
    for base in 2..2000u64 {
        for (exponent, power) in
            (0..).map_while(|n| Some((n, base.checked_pow(n).filter(|&power| power < 1 << 53)?)))
        {
            assert_eq!(Binary::Power.apply(base as f64, exponent.into()), power as f64, "{base}^{exponent}");
        }
        assert_eq!(Binary::Power.apply((base * base) as f64, 0.5), base as f64);
    }
    (-300..=300)
        .for_each(|n| assert_eq!(Unary::Log10.apply(format!("1e{n}").parse().unwrap()), f64::from(n)));
    (-1074..1024).for_each(|n| assert_eq!(Unary::Log2.apply(libm::scalbn(1.0, n)), f64::from(n)));
    for (op, x, exact) in [
        (Unary::Cos, 0.0, 1.0),
        (Unary::Cos, PI, -1.0),
        (Unary::Cos, 2.0 * PI, 1.0),
        (Unary::Sin, FRAC_PI_2, 1.0),
        (Unary::Sin, 3.0 * FRAC_PI_2, -1.0),
        (Unary::Atan, 1.0, FRAC_PI_4),
        (Unary::Asin, 1.0, FRAC_PI_2),
        (Unary::Acos, -1.0, PI),
        (Unary::Acos, 1.0, 0.0),
        (Unary::Cosh, 0.0, 1.0),
        (Unary::Erfc, 0.0, 1.0),
        (Unary::Lgamma, 1.0, 0.0),
        (Unary::Lgamma, 2.0, 0.0),
    ] {
        assert_eq!(op.apply(x), exact, "{op:?}({x})");
    }
}
