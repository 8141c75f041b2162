//! Outside data with certified or reference answers.

use crate::case::{Case, ROOT, assert_close};

fn data(name: &str) -> String {
    format!(
        "{}/{name}",
        std::env::var("FITMPI_REFERENCE_DATA").expect("FITMPI_REFERENCE_DATA names the outside data")
    )
}

fn matches_posteriordb(name: &str, samplers: &[&str], warnings: &[&str]) {
    let model = std::fs::read_to_string(format!("{ROOT}/tests/posteriordb/{name}.toml")).unwrap();
    let case =
        Case::new(&model.replace("\"DATA\"", &format!("'{}'", data(&format!("posteriordb/{name}.csv")))));
    let reference: serde_json::Value =
        serde_json::from_str(&std::fs::read_to_string(data("posteriordb/reference.json")).unwrap()).unwrap();
    for options in samplers {
        let fit = case.fit(&format!("--ess=5000 {options}")).converged();
        assert_eq!(
            fit.summary["warnings"].as_array().unwrap().len(),
            warnings.len(),
            "{}",
            fit.summary["warnings"]
        );
        for warning in warnings {
            fit.warns(warning);
        }
        for (parameter, known) in reference[name].as_object().unwrap() {
            let (mean, sd) = (known["mean"].as_f64().unwrap(), known["sd"].as_f64().unwrap());
            assert!((fit.of(parameter, "mean") - mean).abs() < 0.1 * sd, "{parameter} with {options:?}");
            assert_close(fit.of(parameter, "std"), sd, 0.1);
        }
    }
}

const BOTH: [&str; 2] = ["", "--proposals=classic"];

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn kidiq() {
    matches_posteriordb("kidiq", &BOTH, &[]);
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn kilpisjarvi() {
    matches_posteriordb("kilpisjarvi", &BOTH, &["near-perfect correlation"]);
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn gauss_mix() {
    matches_posteriordb("gauss_mix", &BOTH, &[]);
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn eight_schools() {
    matches_posteriordb("eight_schools", &[""], &["piled against a bound for tau"]);
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn lynx_hare() {
    matches_posteriordb("lynx_hare", &[""], &[]);
}

struct Nist {
    /// For each parameter: two starts, the certified value and its standard deviation.
    rows: Vec<Vec<f64>>,
    sigma: f64,
    experiment: String,
}

fn formulas() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("../nist-formulas.txt").lines().skip(1).map(|line| line.split_once(' ').unwrap())
}

impl Nist {
    fn read(name: &str) -> Nist {
        let path = data(&format!("nist/{name}.dat"));
        let text = std::fs::read_to_string(&path).unwrap();
        let numbers =
            |line: &str| line.split_whitespace().filter_map(|word| word.parse().ok()).collect::<Vec<f64>>();
        let rows = text
            .lines()
            .filter(|line| line.trim_start().starts_with('b'))
            .map(numbers)
            .filter(|row| row.len() == 4)
            .collect();
        let sigma = numbers(text.lines().find(|line| line.starts_with("Residual Standard")).unwrap())[0];
        let (formula, observed) = (
            formulas().find(|(own, _)| *own == name).unwrap().1,
            if name == "Nelson" { "log(y)" } else { "y" },
        );
        Nist {
            rows,
            sigma,
            experiment: format!(
                "[[experiment]]\ndata = '{path}'\ntheory = '{formula}'\nobserved = '{observed}'\n"
            ),
        }
    }

    fn case(&self, keys: impl Fn(&[f64]) -> String, more: &str) -> Case {
        let parameters: String =
            (1..).zip(&self.rows).map(|(i, row)| format!("b{i} = {{ {} }}\n", keys(row))).collect();
        Case::new(&format!("[parameters]\n{parameters}{}{more}", self.experiment))
    }

    fn yardstick(&self) -> Case {
        self.case(
            |row| format!("value = {}, range = [0, {}]", row[1], 3.0 * row[1]),
            &format!("sigma = {}", self.sigma),
        )
    }
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn gauss3_over_mpi_agrees_with_nist() {
    let nist = Nist::read("Gauss3");
    let case = nist.yardstick();
    for options in BOTH {
        case.run(&format!("mpirun -n 4 fitmpi m.toml --seed=1 --overwrite --ess=5000 {options}")).exits(0);
        let fit = case.result("m.fit").converged();
        for (i, row) in (1..).zip(&nist.rows) {
            // NIST gives the mode and its curvature; the posterior's slight skew moves the mean.
            assert!((fit.of(&format!("b{i}"), "mean") - row[2]).abs() < 0.15 * row[3], "b{i}");
            assert_close(fit.of(&format!("b{i}"), "std"), row[3], 0.05);
        }
    }
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn thurber_over_mpi_agrees_with_nist_and_with_itself() {
    let nist = Nist::read("Thurber");
    let case = nist.yardstick();
    case.run("mpirun -n 4 fitmpi m.toml --seed=1 --ess=5000").exits(0);
    let (fit, classic) =
        (case.result("m.fit").converged(), case.fit("--proposals=classic --steps=20000 --thin=10"));
    // The posterior is skewed, so NIST's values fix only its peak. Its moments come from other moves.
    for (name, row) in (1..).map(|i| format!("b{i}")).zip(&nist.rows) {
        assert!((fit.of(&name, "best") - row[2]).abs() < 0.05 * row[3], "{name}");
        for f in [&(|x| x) as &dyn Fn(f64) -> f64, &|x: f64| (x - row[2]).abs()] {
            let [(ours, error), (theirs, their_error)] = [&fit, &classic].map(|fit| fit.mean(&name, f));
            assert!((ours - theirs).abs() < crate::case::MOST_ERRORS * error.hypot(their_error), "{name}");
        }
    }
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn levenberg_marquardt_solves_nist() {
    let mut solved = 0;
    for (name, start) in formulas().flat_map(|(name, _)| [(name, 0), (name, 1)]) {
        let nist = Nist::read(name);
        let fit = nist.case(|row| format!("value = {}", row[start]), "").fit("--fit=lm");
        let agrees = |field: &str, column: usize, share: f64| {
            (1..)
                .zip(&nist.rows)
                .all(|(i, row)| (fit.of(&format!("b{i}"), field) / row[column] - 1.0).abs() < share)
        };
        if agrees("best", 2, 1e-6) {
            solved += 1;
            // The residuals of Lanczos1 are at the rounding of its data, so its sigma has few digits.
            assert!(agrees("std", 3, if name == "Lanczos1" { 1e-2 } else { 1e-3 }), "{name}");
        }
    }
    assert!(solved >= 52, "{solved} of 54");
}

#[test]
#[ignore = "needs FITMPI_REFERENCE_DATA"]
fn starter_models_reach_nists_minima_with_no_start_given() {
    let case = Case::new("");
    for (name, formula) in formulas() {
        let observed = if name == "Nelson" { "log(y)" } else { "y" };
        let new = format!("fitmpi new '{}' '{observed} = {formula}'", data(&format!("nist/{name}.dat")));
        case.write("m.toml", case.run(&new).exits(0).out);
        assert_close(case.fit("--fit=lm").number("/best/chisq").sqrt(), Nist::read(name).sigma, 0.01);
    }
}
