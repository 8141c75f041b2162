//! Data files that once gave a wrong answer in silence. Unless a test says otherwise, their rows lie on
//! y = 2 x + 1, and least squares gives exactly that line.

use crate::case::{Case, Fit, assert_close};

fn slope(case: &Case) -> f64 {
    case.fit("--fit=lm").converged().of("a", "best")
}

fn add(case: &Case, keys: &str) {
    case.write("m.toml", format!("{}\n{keys}\n", case.read("m.toml")));
}

/// Adds the first `key = value` that a message gives, as a user would who took its advice.
fn follow(case: &Case, message: &str, key: &str) {
    let advice =
        &message[message.find(&format!("{key} = ")).unwrap_or_else(|| panic!("no {key} in {message}"))..];
    let value = &advice[key.len() + 3..];
    let end = value[1..].find(if value.starts_with('[') { ']' } else { '"' }).unwrap();
    add(case, &advice[..key.len() + 3 + end + 2]);
}

fn first_warning(fit: &Fit) -> &str {
    fit.summary["warnings"][0].as_str().unwrap()
}

#[test]
fn headings_with_spaces_are_kept() {
    let case = Case::kept("heading-with-spaces");
    case.run("fitmpi m.toml").exits(2).says("unknown name `x`").says("Run number, Time, Signal");
    case.edit("m.toml", "a*x", "a*time");
    add(&case, "observed = 'signal'");
    assert_close(slope(&case), 2.0, 1e-6);
}

#[test]
fn blocks_are_named_picked_or_each_fitted() {
    let case = Case::kept("two-blocks");
    case.run("fitmpi m.toml").exits(2).says("line 14: a second block").says("block = \"each\"");
    let model = case.read("m.toml");
    for (block, expected) in [("1", 2.0), ("2", 6.0), ("'all'", 4.0)] {
        assert_close(slope(case.write("m.toml", format!("{model}block = {block}"))), expected, 1e-6);
    }
    for (block, message) in [("3", "has 2 blocks"), ("0", "a number from 1"), ("'every'", "a number from 1")]
    {
        case.write("m.toml", format!("{model}block = {block}")).run("fitmpi m.toml").exits(2).says(message);
    }
    case.write(
        "m.toml",
        "[[experiment]]\ndata = 'data.txt'\nblock = 'each'\nname = 'scan'\ntheory = 'a*x + b'\n\
         parameters = {a = {value = 1}, b = {value = 0}}",
    );
    let fit = case.fit("--fit=lm");
    assert_close(fit.of("scan1.a", "best"), 2.0, 1e-6);
    assert_close(fit.of("scan2.a", "best"), 6.0, 1e-6);
}

#[test]
fn a_total_is_left_out_and_named() {
    let case = Case::kept("total-row");
    assert_close(
        case.fit("--fit=lm").warns("line 10: this row has the label `Total`").of("a", "best"),
        2.0,
        1e-6,
    );
    case.edit("data.csv", "Total", "");
    follow(
        &case,
        &case.run("fitmpi m.toml").exits(2).says("line 10: this row holds the sum").err,
        "summary_rows",
    );
    assert_close(case.fit("--fit=lm").has_no_warning().of("a", "best"), 2.0, 1e-6);
    // A model that has left the row out by itself needs nothing more.
    case.edit("m.toml", "summary_rows = \"drop\"", "where = 'x < 10'");
    assert_close(case.fit("--fit=lm").has_no_warning().of("a", "best"), 2.0, 1e-6);
}

#[test]
fn labels_that_begin_with_a_hash_are_rows() {
    let fit = Case::kept("hash-labels").fit("--fit=lm");
    assert_eq!(fit.has_no_warning().number("/experiments/1/points"), 8.0);
}

#[test]
fn spaced_thousands_are_named_and_the_advice_works() {
    let case = Case::kept("spaced-thousands");
    follow(&case, &case.run("fitmpi m.toml").exits(2).says("may mark thousands").err, "columns");
    assert_close(slope(&case), 500.0, 1e-6);
}

#[test]
fn errors_in_percent_or_in_another_unit_are_converted() {
    let case = Case::kept("percent-errors");
    let (model, data) = (case.read("m.toml"), case.read("data.csv"));
    let fit = case.fit("--fit=lm");
    fit.has_no_warning().notes("0.01 * dy * abs(y)");
    let deviation = |case: &Case| case.fit("--fit=lm").of("a", "std");
    let by_hand = deviation(case.write("m.toml", format!("{model}sigma = '0.02*y'")));
    assert_close(fit.of("a", "std"), by_hand, 1e-6);

    case.write("m.toml", &model).write("data.csv", data.replace("dy (%)", "error / %"));
    follow(&case, first_warning(&case.fit("--fit=lm")), "sigma");
    assert_close(deviation(&case), by_hand, 1e-6);
    case.write("m.toml", format!("{model}sigma = 'error'")).fit("--fit=lm").warns("is taken as it is");
    case.write("data.csv", &data).write("m.toml", format!("{model}observed = 'log(y)'"));
    case.run("fitmpi m.toml").exits(2).says("relative errors");

    case.write("m.toml", &model).write("data.csv", data.replace("y,dy (%)", "y (V),dy (mV)"));
    assert_close(deviation(&case), 0.002 / 42f64.sqrt(), 1e-6);
    case.write("data.csv", &data);
    let starter = case.run("fitmpi new data.csv 'a*x + b'").exits(0).out;
    assert_close(deviation(case.write("m.toml", starter)), by_hand, 1e-6);
}

#[test]
fn errors_in_x_are_warned_of_and_then_used() {
    let case = Case::kept("errors-in-x");
    let model = case.read("m.toml");
    follow(&case, first_warning(case.fit("--fit=lm").warns("`dx` is not used")), "sigma_x");
    // With b integrated out, the posterior of a is this, for 8 rows whose x have a sum of squares of 42.
    let density = |a: f64| {
        let variance = 0.05f64.powi(2) + (0.3 * a).powi(2);
        variance.powf(-3.5) * (-(0.02 + 42.0 * (a - 2.0).powi(2)) / (2.0 * variance)).exp()
    };
    let moment = |power: i32| {
        (0..4000).map(|step| 1.0 + f64::from(step) * 1e-3).map(|a| a.powi(power) * density(a)).sum::<f64>()
    };
    let mean = moment(1) / moment(0);
    let sd = (moment(2) / moment(0) - mean * mean).sqrt();
    assert!((mean - 2.0).abs() < 0.02 && (sd - 0.09).abs() < 0.005);
    case.fit("").converged().expect_moments("a", mean, sd);

    // The slope is that of the whole formula, even of a part that uses no parameter.
    let nllf = |keys: &str| {
        case.write("m.toml", model.replace("a*x + b", "a*exp(-x/3) + b*x") + keys);
        case.run("fitmpi m.toml --chisq").exits(0).last("nllf")
    };
    assert_close(nllf("sigma_x = 'dx'"), nllf("sigma = 'sqrt(dy^2 + (dx*(b - a/3*exp(-x/3)))^2)'"), 1e-12);
    case.write("m.toml", format!("{model}sigma_x = 0")).fit("--fit=lm").has_no_warning();
    case.write("m.toml", format!("{model}sigma_x = -1")).run("fitmpi m.toml").exits(2).says("zero or more");
}

#[test]
fn two_names_never_mean_one_column() {
    let case = Case::kept("undeclared-name");
    case.run("fitmpi m.toml").exits(2).says("`t` and `T` would both mean the column `t`");
    for theory in ["a*t\"\nwhere = \"T > 0", "a*t\"\nsigma = \"dy*T", "a*t/Y"] {
        let model = format!(
            "[parameters]\na = {{value = 1}}\n[[experiment]]\ndata = 'data.csv'\ntheory = \"{theory}\""
        );
        case.write("m.toml", model).run("fitmpi m.toml").exits(2).says("would both mean");
    }
    case.write(
        "m.toml",
        "[parameters]\na = {value = 1}\n[[experiment]]\ndata = 'data.csv'\ntheory = 'a*t + 1'",
    );
    case.edit("data.csv", "t,y,dy", "T,Y,DY");
    assert_close(slope(&case), 2.0, 1e-6);
    case.edit("m.toml", "+ 1", "+ A");
    case.fit("--fit=lm").warns("`A` and `a` mean the same parameter");
}

#[test]
fn a_mended_heading_makes_a_new_run() {
    let case = Case::kept("mended-heading");
    let run = || {
        let run = case.run("fitmpi m.toml --fit=lm --no-plots").exits(0);
        (run, case.result("m.fit").of("a", "best"))
    };
    assert_close(run().1, 0.5, 1e-3);
    case.edit("data.csv", "y,x", "x,y");
    let (mended, slope) = run();
    mended.says("the meaning of the columns of experiment 1 has changed");
    assert_close(slope, 2.0, 1e-6);
    case.edit("data.csv", "x,y", "X (s),Y (m)");
    run().0.says("holds this fit, finished");
}
