//! Simulated annealing.

use crate::case::{Case, assert_close};
use crate::vensim::{controlled, gaussian, points};

#[test]
fn the_three_schedules_match_their_formulas() {
    let case = gaussian();
    let formulas: [fn(f64) -> f64; 3] =
        [|i| 50.0 / (10.0 + i).ln(), |i| 50.0 * (-i / 700.0).exp(), |i| 50.0 + (7.0 - 50.0) * i / 700.0];
    for (schedule, formula) in (1..).zip(formulas) {
        for limit in [100, 600, 3000] {
            let keys = format!("MCSCHEDULE={schedule} MCTEMP=50 MCFTEMP=7 MCCOOLING=700 MCLIMIT={limit}");
            let fit = controlled(&case, &keys, "");
            let calls = fit.number("/evaluations") - 1.0;
            assert_close(fit.number("/temperature"), formula(calls).max(7.0), 1e-12);
            assert_eq!(fit.number("/temperature") == 7.0, limit == 3000);
        }
    }
}

#[test]
fn points_at_another_temperature_follow_it_and_are_never_the_posterior() {
    let case = gaussian();
    let fit = controlled(&case, "MCTEMP=4 MCFTEMP=9 MCLIMIT=70000 MCBURNIN=10000 MCNCHAINS=16", "");
    let mut chains = vec![vec![]; 32];
    points(&case).iter().for_each(|row| chains[row[0] as usize].push(row[4]));
    assert!(fit.warns("no sample of the posterior").draws.is_empty() && fit.summary["converged"] == false);
    crate::case::Fit { draws: [("b".into(), chains)].into(), ..fit }.expect_normal("b", 0.0, 2.0);
    let report = case.run("fitmpi report m.fit --no-plots").exits(0);
    assert!(!report.out.contains("mean") && !case.read("m.fit/summary.json").contains("\"std\""));
    case.run("fitmpi export m.fit --format=csv").exits(2).says("no draws");
}

#[test]
fn it_can_cool_to_one_and_then_sample() {
    let case = gaussian();
    let fit = case.fit("--fit=anneal --floor=1 --temperature=100 --cooling=1000 --ess=5000").converged();
    assert!(fit.number("/burn_evaluations") > 1000.0 * 100f64.ln());
    fit.expect_normal("a", 3.0, 2.0).expect_normal("b", 0.0, 1.0);
    fit.expect_evidence((4.0 * std::f64::consts::PI / 1600.0).ln(), 0.05);

    let keys = "MCSCHEDULE=3 MCTEMP=30 MCCOOLING=8000 MCBURNIN=12000 MCNCHAINS=16";
    controlled(&case, keys, "--limit=90000").expect_normal("a", 3.0, 2.0);
    let cut_short = controlled(&case, keys, "--burn-calls=0 --limit=4000");
    assert!(cut_short.warns("before the temperature had fallen to 1").draws.is_empty());
}

#[test]
fn it_finds_the_minimum_of_rastrigins_function_of_ten_parameters() {
    let terms: Vec<String> = (1..=10).map(|i| format!("10*cos(2*pi*x[{i}]) - x[{i}]^2")).collect();
    let case = Case::logp(
        "x = {size = 10, value = 4, range = [-5.12, 5.12]}",
        &format!("{} - 100", terms.join(" + ")),
    );
    let found =
        (1..=10).filter(|seed| case.fit(&format!("--fit=anneal --seed={seed}")).number("/best/nllf") < 1e-3);
    assert!(found.count() >= 9);
}

#[test]
fn it_minimises_priors_too_and_gives_one_answer_however_it_is_run() {
    let case = Case::logp("x = {value = 1, prior = 'normal(0, 1)'}", "-(x - 4)^2/2");
    let fit = case.fit("--fit=anneal --chains=16").converged();
    assert_close(fit.of("x", "best"), 2.0, 1e-4);
    assert_close(fit.of("x", "std"), 0.5f64.sqrt(), 1e-3);
    let line = "fitmpi m.toml --fit=anneal --chains=16 --seed=1 --no-plots --store=parts";
    case.run(&format!("mpirun -n 3 {line} --limit=3000")).exits(0);
    case.run(line).exits(0);
    case.result("parts").is_same_as(&fit);
    case.run("fitmpi m.toml --fit=anneal --ess=100").exits(2).says("--floor=1");
}
