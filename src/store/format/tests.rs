use super::*;
use crate::config::{Config, Options};
use crate::infer::Target;
use crate::infer::gaussian::{Gaussian, MEAN, SD, run};
use crate::infer::optimize::{MethodName, Optimiser};
use crate::infer::payoff_mcmc::PayoffMcmc;
use crate::infer::sample::Sampler;
use crate::math::arrays::Rows;
use crate::math::statistics::{mean, variance};

fn config(words: &str) -> Config {
    let mut pairs = words.split(' ').filter_map(|word| word.split_once('='));
    let given = pairs.try_fold(Options::new().with("seed", 1).unwrap(), |options, (name, value)| {
        options.with(name, value)
    });
    Config::resolve(&Options::new(), &given.unwrap(), "m", |_| Ok(None)).unwrap()
}

/// Runs a fitter straight through, and then with a new one restored after every step.
fn assert_state_is_complete<F: Resumable>(new: impl Fn() -> F, target: &Gaussian, name: &str) {
    let restored = |old: F| {
        let mut fitter = new();
        fitter.restore(&old.save()).map(|()| fitter).unwrap()
    };
    let [straight, resumed] = [run(new(), target, |same| same), run(new(), target, restored)]
        .map(|(findings, counts, draws)| (format!("{findings:?} {counts:?}"), draws.0));
    assert!(straight == resumed, "{name}:\n{}\n{}", straight.0, resumed.0);
}

#[test]
fn a_fitter_that_is_restored_after_every_step_gives_the_same_answer() {
    let target = Gaussian::within([-1.0, 30.0]);
    let sampler = |words: &str| Sampler::new(config(words).sampler(&target, true, None).unwrap(), &target);
    let optimiser = |method| {
        Optimiser::new(config("fit=de starts=2").optimiser(method, target.space()).unwrap(), &target).unwrap()
    };
    for words in [
        "chains=8 ess=500",
        "chains=8 init=lhs proposals=classic burn=40 steps=99",
        "chains=8 limit=3000",
        "chains=8 ess=500 proposals=hamiltonian search=600",
        "fit=pt chains=4 nT=3 steps=40 proposals=hamiltonian",
        "chains=8 ess=500 emulate=on",
        "fit=emulator chains=8  ess=500",
        "fit=pt chains=4 nT=3 steps=40",
        "fit=anneal chains=6 cooling=40",
        "fit=anneal chains=6 cooling=40 floor=1 steps=40",
    ] {
        assert_state_is_complete(|| sampler(words), &target, words);
    }
    use MethodName::*;
    for method in [De, Amoeba, Lm, Newton, Ps, Rl, Snobfit, Powell] {
        assert_state_is_complete(|| optimiser(method), &target, &format!("{method:?}"));
    }
    let payoff = || PayoffMcmc {
        optimiser: Some(optimiser(Powell)),
        sampler: sampler("payoff-mcmc=2 chains=6 steps=40"),
    };
    assert_state_is_complete(payoff, &target, "payoff");
}

#[test]
fn the_sampler_that_is_restored_has_the_right_moments_and_evidence() {
    let target = Gaussian::within([-30.0, 30.0]);
    let new = || Sampler::new(config("").sampler(&target, true, None).unwrap(), &target);
    let (findings, _, draws) = run(new(), &target, |old| {
        let mut fitter = new();
        fitter.restore(&old.save()).map(|()| fitter).unwrap()
    });
    for axis in 0..2 {
        let scores = crate::infer::DrawStore::column(&draws, 1 + axis, 1)
            .unwrap()
            .mapv(|x| (x - MEAN[axis]) / SD[axis]);
        for (values, exact) in [(scores.mapv(|z| z * z), 1.0), (scores, 0.0)] {
            let by_chain: Vec<f64> = values.row_slices().map(mean).collect();
            assert!(
                (mean(&by_chain) - exact).abs() < 4.5 * (variance(&by_chain) / by_chain.len() as f64).sqrt()
            );
        }
    }
    let evidence = findings.sampling.unwrap().evidence.unwrap();
    assert!((evidence.value + 2.0 * 60f64.ln()).abs() < 4.5 * evidence.error, "{evidence:?}");
}

/// Every name and value of `old` is in `new`, which may have more.
fn assert_contains(new: &serde_json::Value, old: &serde_json::Value, path: &str) {
    use serde_json::Value::{Array, Object};
    match (new, old) {
        (Object(new), Object(old)) => old.iter().for_each(|(name, old)| {
            let new = new.get(name).unwrap_or_else(|| panic!("{path}/{name} is lost"));
            assert_contains(new, old, &format!("{path}/{name}"));
        }),
        (Array(new), Array(old)) if new.len() == old.len() => {
            new.iter().zip(old).for_each(|(new, old)| assert_contains(new, old, path))
        }
        _ => assert_eq!(new, old, "{path}"),
    }
}

#[test]
fn nothing_in_a_released_store_is_lost_on_its_way_through_the_live_types() {
    let target = Gaussian::within([-30.0, 30.0]);
    let mut count = 0;
    for path in glob::glob(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stores/1-*.h5")).unwrap().flatten() {
        let file = crate::store::hdf::open(&path).unwrap();
        let [record, state] =
            ["record", "state"].map(|name| crate::store::hdf::read_checked::<u8>(&file, name).unwrap());
        let live = decode::<v1::Record>(&record).unwrap().restore();
        let mut fitter: Box<dyn Resumable> = match live.fit.as_str() {
            _ if live.options.contains_key("payoff-mcmc") => continue,
            "dream" | "pt" | "anneal" => {
                Box::new(Sampler::new(config("").sampler(&target, true, None).unwrap(), &target))
            }
            _ => Box::new(
                Optimiser::new(config("fit=de").optimiser(MethodName::De, target.space()).unwrap(), &target)
                    .unwrap(),
            ),
        };
        fitter.restore(&state).unwrap();
        for (new, old) in [(encode(&v1::Record::save(&live)), record), (fitter.save(), state)] {
            assert_contains(&decode(&new).unwrap(), &decode(&old).unwrap(), &path.to_string_lossy());
        }
        count += 1;
    }
    assert!(count >= 16);
}
