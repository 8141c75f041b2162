//! Vensim's control files: each option does what Vensim's manual says of it.

use crate::case::{Case, Fit, assert_close};

/// Every proposal is accepted here, so the draws show the proposals themselves.
fn flat(size: usize) -> Case {
    Case::logp(&format!("x = {{size = {size}, value = 1, range = [-1e6, 1e6]}}"), "0*sum(x)")
}

pub fn gaussian() -> Case {
    Case::logp(
        "a = {value = 1, range = [-20, 20]}\nb = {value = 1, range = [-20, 20]}",
        "-(a - 3)^2/8 - b^2/2",
    )
}

/// `keys` are the file's lines, without their colons and with spaces between them.
pub fn controlled(case: &Case, keys: &str, options: &str) -> Fit {
    let lines: String = keys.split_whitespace().map(|key| format!(":{key}\r\n")).collect();
    let optimiser = if keys.contains("OPTIMIZER") { "" } else { ":OPTIMIZER=MCMC\r\n" };
    case.write("c.voc", format!("{{UTF-8}}\r\n{optimiser}{lines}")).fit(&format!("--voc c.voc {options}"))
}

/// The rows of the list of points: chain, draw, payoff and the parameters.
pub fn points(case: &Case) -> Vec<Vec<f64>> {
    let text = case.read("m.fit/m-points.csv");
    text.lines().skip(1).map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect()
}

/// The steps of one parameter within the first epoch, while the archive holds only the first points.
fn steps(case: &Case, keys: &str, name: &str) -> Vec<f64> {
    let fit = controlled(case, &format!("MCINITMETHOD=2 {keys}"), "--steps=64");
    fit.draws[name].iter().flat_map(|chain| chain.windows(2).map(|pair| pair[1] - pair[0])).collect()
}

fn rms(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}

#[track_caller]
fn assert_share(hits: f64, tries: f64, chance: f64) {
    let error = (chance * (1.0 - chance) / tries).sqrt();
    assert!((hits / tries - chance).abs() <= 4.5 * error, "{hits} of {tries} is not {chance}");
}

#[test]
fn the_defaults_are_vensims_and_each_has_a_plain_name() {
    let case = gaussian();
    let bare = controlled(&case, "MCLIMIT=3000", "");
    let spelt_out = "MCLIMIT=3000 MCBURNIN=0 MCNCHAINS=2.0 MCOUTLIER=0.05 MCINITMETHOD=0 MCGAMMA=1.0 MCEPSILON=0.01 \
                     MCDELTA=0.0001 MCJUMP=0.05 MCUPDATEPAIRS=2 MCXOVER=0.2 MCPAYOFFTYPE=0 MCRECORD=0 MCTEMP=1.0 \
                     MCFTEMP=1.0 MCSCHEDULE=0 MCCOOLING=1000";
    controlled(&case, spelt_out, "").is_same_as(&bare);
    let plain = "--limit=3000 --burn-calls=0 --chains=10 --outlier-rate=0.05 --init=random --gamma=1 --stretch=0.01 \
                 --jitter=1e-4 --jump-rate=0.05 --pairs=2 --subspace-rate=0.2 --snooker-rate=0 --proposals=classic";
    // Without a control file the limit counts every call, which leaves the chains a few steps fewer.
    let flags = case.fit(plain);
    assert!(flags.number("/iterations") > 2800.0);
    assert!(bare.draws["a"].iter().zip(&flags.draws["a"]).all(|(long, short)| long.starts_with(short)));
    let table = plain.replace("--", "\n").replace("=random", "='random'").replace("=classic", "='classic'");
    case.write("m.toml", format!("{}\n[fit]{table}", case.read("m.toml"))).fit("").is_same_as(&flags);
}

#[test]
fn a_control_file_gives_the_right_posterior() {
    let fit = controlled(&gaussian(), "MCLIMIT=120000 MCBURNIN=10000 MCNCHAINS=16", "").converged();
    fit.expect_normal("a", 3.0, 2.0).expect_normal("b", 0.0, 1.0);
}

#[test]
fn mclimit_and_mcburnin_count_calls() {
    let case = gaussian();
    let long = controlled(&case, "MCLIMIT=5000 MCBURNIN=1234", "");
    // The one other call tries the starting point.
    assert!((4992.0..=5001.0).contains(&long.number("/evaluations")), "{}", long.number("/evaluations"));
    assert!((1234.0..1244.0).contains(&long.number("/burn_evaluations")));
    assert_eq!(long.draws["a"][0].len() as f64, long.number("/steps"));
    controlled(&case, "MCLIMIT=2000 MCBURNIN=1234", "");
    case.edit("c.voc", "2000", "5000");
    case.run("fitmpi m.toml --resume --no-plots").exits(0).says("each one call of the model");
    case.result("m.fit").is_same_as(&long);

    case.write("c.voc", ":OPTIMIZER=MCMC\n:MCLIMIT=-1\n");
    case.run("fitmpi m.toml --voc=c.voc --overwrite --time=2s").exits(75).says("until it is stopped");
    case.run("fitmpi m.toml --voc=c.voc --limit=1 --no-plots").exits(2).says("leaves no draws");
    case.run("fitmpi m.toml --voc=c.voc --limit=20 --no-plots").exits(0);
    assert!(case.result("m.fit").number("/evaluations") > 100.0);
}

#[test]
fn a_burn_in_that_is_too_short_is_not_taken_for_convergence() {
    let case = Case::logp("x = {value = 0, range = [-100, 100]}", "-(x - 1)^2/0.02");
    let hasty = controlled(&case, "MCLIMIT=200000", "");
    assert!(hasty.of("x", "rhat") < 1.01 && hasty.of("x", "std") > 0.2);
    assert_eq!(hasty.warns("burn-in was too short").summary["converged"], false);
    controlled(&case, "MCLIMIT=200000 MCBURNIN=5000", "").converged().expect_moments("x", 1.0, 0.1);
}

#[test]
fn other_sources_have_their_say_in_what_a_control_file_implies() {
    let case = gaussian();
    let around = controlled(&case, "MCLIMIT=500 MCINITMETHOD=0", "--payoff-mcmc=2");
    around.is_same_as(&controlled(&case, "MCLIMIT=500 MCINITMETHOD=3 SENSITIVITY=PAYOFF_MCMC=2", ""));
    case.write("m.toml", case.read("m.toml") + "\n[fit]\nschedule = 'linear'");
    assert_eq!(controlled(&case, "MCLIMIT=500", "").summary["fit"], "anneal");
    let script = Case::example("decay", "expression.toml");
    script
        .write("c.voc", "0<=rate<=50")
        .run("fitmpi bumps_model.py --voc=c.voc --chisq")
        .exits(2)
        .says("widen that");
}

#[test]
fn mcnchains_is_for_each_parameter_with_ten_at_least() {
    for (keys, chains) in [("", 24.0), ("MCNCHAINS=2.5", 30.0), ("MCNCHAINS=0.25", 10.0)] {
        assert_eq!(controlled(&flat(12), keys, "--steps=4").number("/chains"), chains);
    }
    assert_eq!(controlled(&flat(50), "MCNCHAINS=1.1", "--steps=4").number("/chains"), 55.0);
}

#[test]
fn mcoutlier_sets_how_often_burn_in_replaces_chains() {
    // A fifth of the range drains into a pit that holds next to no mass.
    let case = Case::logp("x = {value = 0, range = [-10, 40]}", "logaddexp(-x^2/2, -(x - 39)^2/0.1 - 400)");
    let run = |rate: f64| {
        let keys = format!("MCLIMIT=14000 MCBURNIN=8000 MCNCHAINS=40 MCGAMMA=0.02 MCJUMP=0 MCOUTLIER={rate}");
        let fit = controlled(&case, &keys, "");
        assert_eq!(fit.number("/outliers/checks"), (rate * fit.number("/burn")).floor());
        (fit.number("/outliers/replaced"), fit.draws["x"].iter().filter(|chain| chain[0] > 20.0).count())
    };
    assert!(matches!(run(0.0), (0.0, 1..)));
    assert!(matches!(run(0.05), (1.0.., 0)));
    assert!(matches!(run(0.5), (1.0.., 0)));
}

#[test]
fn mcinitmethod_places_the_chains() {
    let case = Case::logp("x = {size = 3, value = 0, range = [-100, 100]}", "-(x[1]^2 + x[2]^2 + x[3]^2)/2");
    let costs = |method: u8| -> Vec<f64> {
        let keys = format!("MCINITMETHOD={method} MCNCHAINS=10 MCGAMMA=0 MCJUMP=0 MCDELTA=0");
        controlled(&case, &keys, "--steps=4").draws["lp"].iter().map(|chain| -chain[0]).collect()
    };
    assert_eq!(costs(0), costs(1));
    // Uniform points cost 5000 on average, with a standard deviation of 2600.
    assert!((costs(1).iter().sum::<f64>() / 30.0 - 5000.0).abs() < 4.5 * 2600.0 / 30f64.sqrt());
    assert!(costs(2).iter().all(|&cost| cost > 0.0 && cost < 1e-6));
    // A move is accepted one time in twenty up to this cost, and twice the move costs four times as much.
    let most = -0.05f64.ln();
    assert!(costs(3).iter().all(|&cost| cost <= most && 4.0 * cost > most));
}

#[test]
fn mcgamma_scales_a_step_and_mcepsilon_stretches_it() {
    let (case, plain) = (flat(1), "MCDELTA=0 MCJUMP=0");
    let unit = steps(&case, &format!("{plain} MCEPSILON=0"), "x[1]");
    let ratios = |keys: &str| -> Vec<f64> {
        let pairs = steps(&case, &format!("{plain} {keys}"), "x[1]").into_iter().zip(&unit);
        pairs.filter(|(_, unit)| unit.abs() > 1e-9).map(|(step, unit)| step / unit).collect()
    };
    ratios("MCEPSILON=0 MCGAMMA=3").iter().for_each(|&ratio| assert_close(ratio, 3.0, 1e-5));
    let stretches: Vec<f64> = ratios("MCEPSILON=0.3").iter().map(|ratio| ratio - 1.0).collect();
    assert!(stretches.iter().all(|stretch| stretch.abs() < 0.30001));
    assert_close(rms(&stretches), 0.3 / 3f64.sqrt(), 0.1);
}

#[test]
fn mcupdatepairs_counts_differences_and_mcdelta_is_the_noise_in_a_step() {
    let case = flat(1);
    let distinct = |pairs: u8| {
        let steps = steps(&case, &format!("MCDELTA=0 MCJUMP=0 MCEPSILON=0 MCUPDATEPAIRS={pairs}"), "x[1]");
        let mut sizes: Vec<f64> = steps.iter().map(|step| step.abs()).collect();
        sizes.sort_by(f64::total_cmp);
        sizes.dedup_by(|a, b| (*a - *b).abs() < 1e-14);
        sizes.len()
    };
    // Ten points have 45 differences.
    assert!(distinct(1) == 45 && distinct(2) > 300);
    assert_close(rms(&steps(&case, "MCUPDATEPAIRS=0 MCDELTA=7", "x[1]")), 7.0, 4.5 / (2.0 * 630f64).sqrt());
    case.write("c.voc", ":MCUPDATEPAIRS=0\n:MCDELTA=0")
        .run("fitmpi m.toml --voc=c.voc --overwrite")
        .exits(2)
        .says("above 0");
}

#[test]
fn mcjump_is_the_share_of_steps_that_override_gamma() {
    let (case, keys) = (flat(1), "MCDELTA=0 MCEPSILON=0 MCUPDATEPAIRS=1");
    let jumps = steps(&case, &format!("{keys} MCGAMMA=0 MCJUMP=0.3"), "x[1]");
    assert_share(jumps.iter().filter(|&&step| step != 0.0).count() as f64, jumps.len() as f64, 0.3);
    // With one pair in one dimension, this MCGAMMA gives whole differences too.
    let whole = steps(&case, &format!("{keys} MCJUMP=0 MCGAMMA={}", 2f64.sqrt() / 2.38), "x[1]");
    let is_whole = |jump: &f64| whole.iter().any(|step| (step.abs() - jump.abs()).abs() < 1e-14);
    assert!(jumps.iter().filter(|&&step| step != 0.0).all(is_whole));
}

#[test]
fn mcxover_is_the_share_of_steps_that_change_a_subset() {
    for share in [0.0, 0.4, 1.0] {
        let [a, b] = ["x[1]", "x[2]"].map(|name| steps(&flat(2), &format!("MCXOVER={share}"), name));
        let partial = a.iter().zip(&b).filter(|(a, b)| **a == 0.0 || **b == 0.0).count();
        assert_share(partial as f64, a.len() as f64, share);
    }
}

#[test]
fn mcpayofftype_takes_the_payoff_as_a_likelihood() {
    let case = Case::logp("x = {value = 1, range = [-8, 8]}", "exp(-x^2/2)");
    controlled(&case, "MCLIMIT=60000 MCBURNIN=5000 MCNCHAINS=32 MCPAYOFFTYPE=1", "")
        .expect_normal("x", 0.0, 1.0);
    case.edit("m.toml", "exp(-x^2/2)", "x - 2");
    case.run("fitmpi m.toml --voc=c.voc --overwrite").exits(2).says("cannot be negative");
    Case::example("decay", "expression.toml")
        .run("fitmpi m.toml --payoff=likelihood")
        .exits(2)
        .says("gives a log-likelihood");
}

#[test]
fn mcrecord_filters_the_list_of_points_and_never_the_posterior() {
    let case = gaussian();
    let all = controlled(&case, "MCLIMIT=3000", "");
    assert_eq!(points(&case).len(), all.draws["a"].concat().len());
    controlled(&case, "MCLIMIT=3000 MCRECORD=1", "").is_same_as(&all);
    let (a, b) = (&all.draws["a"], &all.draws["b"]);
    let is_new = |&(draw, chain): &(usize, usize)| {
        draw == 0 || (a[chain][draw], b[chain][draw]) != (a[chain][draw - 1], b[chain][draw - 1])
    };
    let moves = (0..a[0].len()).flat_map(|draw| (0..a.len()).map(move |chain| (draw, chain))).filter(is_new);
    let moves: Vec<f64> = moves.map(|(draw, chain)| a[chain][draw]).collect();
    assert!(moves.len() < a.concat().len());
    assert_eq!(points(&case).iter().map(|row| row[3]).collect::<Vec<_>>(), moves);
}

#[test]
fn seed_fixes_the_draws_unless_the_command_line_gives_one() {
    let case = gaussian();
    let first = controlled(&case, "MCLIMIT=500 SEED=77", "");
    case.run("fitmpi m.toml --voc=c.voc --no-plots --store=own").exits(0);
    assert_eq!((first.number("/seed"), case.result("own").number("/seed")), (1.0, 77.0));
    case.result("own").is_same_as(&controlled(&case, "MCLIMIT=500", "--seed=77"));
}

#[test]
fn bounds_find_their_parameters_as_vensim_would() {
    let case = Case::logp(
        "contact_rate = 2\n'Time (to) Recover' = {value = 5, pm = 1}\nx = {value = [1, 2, 3], fixed = true}\n\
         y = {size = 2, value = 0}\nsum_of = 'x[1] + y[1]'",
        "contact_rate + `Time (to) Recover` + sum(x) + sum(y)",
    );
    let run = |text: &str| case.write("c.voc", text).run("fitmpi m.toml --voc c.voc --chisq");
    let shown =
        run("{UTF-8}\n:COM bounds = all\n:optimizer=powell\n:Multiple_Start=Off\n:MCLIMIT=5\n:MCLIMT=5\n\n\
                     0 <= Contact  Rate <= 1e+001\n1<=\"time_(to)_recover\" = 30<=50\n-5.12<=X[i]<=5.12\n\
                     y[2]=4<=9\n");
    let shown = shown.exits(0).says("ignored: MULTIPLE_START, MCLIMIT, MCLIMT (did you mean `MCLIMIT`?)");
    assert_eq!(shown.err.matches("ignored").count(), 1);
    let table: Vec<String> =
        shown.out.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for row in [
        "contact_rate [0, 10] 2",
        "Time (to) Recover [1, 50] 30",
        "x[3] [-5.12, 5.12] 3",
        "y[1] [-inf, inf] 0",
        "y[2] [-inf, 9] 4",
    ] {
        assert!(table.iter().any(|line| line == row), "no {row} in {table:#?}");
    }
    for (text, message) in [
        ("0<=contact rte<=5", "c.voc, line 1: the model has no parameter `contact rte`"),
        ("\n3<=contact rate<=5", "line 2: `contact_rate` starts at 2, outside"),
        ("5<=contact rate<=1", "no range"),
        ("0<=sum of<=5", "derived"),
        ("0<=x[1]<=5", "only part"),
        ("0<=x[4]<=5", "elements 1 to 3"),
        ("0<=x[north]<=5\n0<=x[south]<=4", "bounded twice"),
        ("0<=contact rate[i]<=5", "no subscript"),
        ("0,5<=contact rate<=5", "`0,5` is not a number"),
        ("0<contact rate<5", "neither"),
        (":MCJUMP=2", "line 1: `2` is no value for MCJUMP"),
        (":MCSCHEDULE=4", "from 0 to 3"),
        (":MCJUMP=0.1\n:mcjump=0.2", "twice"),
        (":OPTIMIZER=Simplex", "MCMC or Powell"),
        ("", "c.voc"),
    ] {
        run(text).exits(2).says(message);
    }
}

#[test]
fn a_payoff_of_1_92_gives_the_95_percent_bounds_of_a_gaussian() {
    let (case, reach) = (gaussian(), (2.0 * 1.92f64).sqrt());
    let widths = |fit: &Fit| {
        [("a", 3.0, 2.0), ("b", 0.0, 1.0)].map(|(name, mean, sd)| {
            [(mean - fit.of(name, "payoff_bounds/0")) / sd, (fit.of(name, "payoff_bounds/1") - mean) / sd]
        })
    };
    let alone = controlled(&case, "OPTIMIZER=Powell SENSITIVITY=PAYOFF_VALUE=1.92", "").converged();
    widths(&alone).concat().iter().for_each(|&width| assert_close(width, reach, 1e-5));

    case.write("c.voc", ":OPTIMIZER=Powell\n:SENSITIVITY=PAYOFF MCMC=1.92\n:MCLIMIT=60000\n:MCNCHAINS=16\n");
    let sampled = case.fit("--voc=c.voc").converged();
    // The last 2% of the reach holds 1 draw in 2,000, and there are about 15,000 different ones.
    assert!(widths(&sampled).concat().iter().all(|&width| width <= reach + 1e-4 && width > 0.98 * reach));
    sampled.expect_normal("a", 3.0, 2.0);
    let within =
        sampled.draws["lp"].concat().iter().filter(|&&lp| lp >= -sampled.number("/best/nllf") - 1.92).count();
    assert!(points(&case).len() == within && within < sampled.draws["lp"].concat().len());
    case.run("mpirun -n 2 fitmpi m.toml --voc=c.voc --seed=1 --no-plots --store=two --limit=900").exits(0);
    case.run("fitmpi m.toml --voc=c.voc --no-plots --store=two").exits(0).says("payoff bounds");
    case.result("two").is_same_as(&sampled);
}

#[test]
fn a_payoff_bound_that_the_range_cuts_short_is_marked() {
    let case = Case::logp("a = {value = 1, range = [0, 9]}\nb = {value = 1}", "-(a - 1)^2/2 - min(b^2, 1)");
    let fit = case.fit("--fit=amoeba --payoff-value=1.92");
    assert_eq!(fit.warns("one side of a, b").of("a", "payoff_bounds/0"), 0.0);
    assert!(fit.summary["parameters"]["b"]["payoff_bounds"][1].is_null());
}

#[test]
fn the_example_calibrates_a_vensim_model_through_pysd() {
    let fit = Case::example("vensim", "adoption.toml").fit("--voc=adoption.voc --limit=400 --burn-calls=0");
    for (name, truth) in [("advertising_effect", 0.012), ("word_of_mouth", 0.4), ("market_size", 1e4)] {
        let width = fit.of(name, "payoff_bounds/1") - fit.of(name, "payoff_bounds/0");
        assert!((fit.of(name, "best") - truth).abs() < 1.5 * width && width < 0.3 * truth, "{name}");
    }
}
