//! `--limit`, `--time` and the size of a model.

use crate::case::Case;

/// A straight line from a program that notes every call in a file.
fn counted() -> Case {
    let case = Case::new(
        "[parameters]\na = {value = 1, range = [-9, 9]}\nb = {value = 0, range = [-9, 9]}\n\
         [[experiment]]\ndata = 'd.csv'\npython = 'm.py:f'",
    );
    case.write("d.csv", "x,y,dy\n1,3.1,0.2\n2,4.9,0.2\n3,7.2,0.2\n4,8.8,0.2\n").write(
        "m.py",
        "import os\nlog = os.open('calls', os.O_WRONLY | os.O_APPEND | os.O_CREAT)\n\
         def f(x, a, b):\n    os.write(log, b'.')\n    return a*x + b",
    );
    case
}

#[test]
fn a_limit_caps_every_call_and_changes_no_draw_with_the_workers() {
    let case = counted();
    let calls = |line: &str| {
        case.write("calls", "").run(&format!("{line} --seed=1 --overwrite")).exits(0);
        let fit = case.result("m.fit");
        assert_eq!(fit.number("/evaluations"), case.read("calls").len() as f64, "{line}");
        (fit.number("/evaluations"), fit)
    };
    for (limit, options) in [
        (1, ""),
        (3, ""),
        (100, ""),
        (100, "--init=eps --chains=8"),
        (900, ""),
        (300, "--payoff-mcmc=2"),
        (50, "--fit=anneal"),
        (2000, "--fit=anneal"),
    ] {
        let (made, fit) = calls(&format!("fitmpi m.toml --no-plots --limit={limit} {options}"));
        assert!(made <= f64::from(limit), "{made} calls of {limit}, with {options}");
        fit.warns("not converged");
    }
    let (made, alone) = calls("fitmpi m.toml --limit=12000 --parallel=1");
    assert!((11_500.0..=12_000.0).contains(&made), "{made}");
    assert!(case.path("m.fit/m-errors.png").exists(), "the bands have their share");
    let (made, spread) = calls("mpirun -n 4 fitmpi m.toml --limit=12000");
    assert!(made <= 12_000.0);
    spread.is_same_as(&alone.converged());

    let (_, starved) = calls("fitmpi m.toml --limit=100 --parallel=1");
    calls("fitmpi m.toml --limit=100 --parallel=3").1.is_same_as(&starved);
    case.run("fitmpi m.toml --limit=12000").exits(0).says("resuming");
    assert!(case.read("calls").len() <= 12_000);
    case.result("m.fit").converged().expect_normal("a", 1.94, 0.2 / 5f64.sqrt());
}

/// One mean for each of so many pairs of rows.
fn wide(parameters: usize, source: &str) -> Case {
    let case = Case::new(&format!(
        "[parameters]\nm = {{value = 0.5, size = {parameters}}}\n[[experiment]]\ndata = 'd.csv'\n{source}"
    ));
    let rows: String =
        (0..2 * parameters).map(|row| format!("{},{},1\n", row / 2 + 1, (row as f64).sin())).collect();
    case.write("d.csv", format!("g,y,dy\n{rows}"));
    case
}

#[test]
fn a_stop_reaches_into_the_arithmetic_of_a_step_and_changes_no_draw() {
    // The first step of this search is all decompositions, and takes far longer than any launch here.
    let case = wide(1500, "theory = 'm[g]^3'");
    case.run("fitmpi m.toml --seed=1 --time=2s").exits(75);
    assert_eq!(case.summary("m.fit")["burn_evaluations"], case.summary("m.fit")["evaluations"]);

    let case = wide(120, "theory = 'm[g]'");
    let whole = case.fit("--steps=64");
    let line = "fitmpi m.toml --seed=1 --steps=64 --no-plots --store=cut";
    for time in ["0.5s", "0.7s", "1s"] {
        assert!(matches!(case.run(&format!("{line} --time={time}")).code, Some(0 | 75)));
    }
    case.run(line).exits(0);
    case.result("cut").is_same_as(&whole);
}

#[test]
fn default_chains_suit_the_largest_model() {
    for (parameters, options) in [(2240, ""), (5000, ""), (5000, "--fit=pt"), (2240, "--voc=c.voc")] {
        let case = wide(parameters, "logp = '-(m[g] - y)^2'");
        case.write("c.voc", ":OPTIMIZER=MCMC\n");
        case.run(&format!("fitmpi m.toml --time=1s {options}")).exits(75);
        case.run("fitmpi m.toml --overwrite --chains=90000").exits(2).says("too many");
    }
}
