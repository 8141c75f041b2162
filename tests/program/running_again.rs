//! What a command means for a store that already holds a run.

use crate::case::Case;

const ENDLESS: &str = "fitmpi m.toml --proposals=classic --steps=1e9 --time=0.5s";

fn stopped() -> Case {
    let case = Case::example("peaks", "peaks.toml");
    case.run(&format!("{ENDLESS} --chains=8")).exits(75);
    case
}

#[test]
fn a_finished_store_prints_its_result_and_is_left_as_it_is() {
    let case = Case::example("peaks", "peaks.toml");
    let first = case.run("fitmpi m.toml").exits(0).says("mean(sd)").says("R-hat");
    let summary = case.read("m.fit/summary.json");
    case.edit("m.toml", "Two peaks", "Another title");
    case.edit("m.toml", "units = \"1/s\"", "units = \"Hz\"");
    for line in ["fitmpi m.toml", "fitmpi m.toml --ess=100", "fitmpi m.toml --resume"] {
        assert_eq!(case.run(line).exits(0).out, first.out);
    }
    assert_eq!(case.read("m.fit/summary.json"), summary);
    for name in ["m.toml", "m.par", "m.err", "m-err.json", "m.mon", "theory-1.csv", "posterior.nc"] {
        assert!(case.path("m.fit").join(name).exists(), "{name}");
    }
    // As after a kill between the last checkpoint and the results.
    std::fs::remove_file(case.path("m.fit/summary.json")).unwrap();
    assert_eq!(
        case.run("fitmpi m.toml").exits(0).out.lines().nth(1).map(|line| line.len()),
        first.out.lines().nth(1).map(str::len)
    );
    assert_eq!(
        case.summary("m.fit")["parameters"]["a"],
        serde_json::from_str::<serde_json::Value>(&summary).unwrap()["parameters"]["a"]
    );
}

#[test]
fn an_unfinished_store_refuses_a_change_and_names_it() {
    let case = stopped();
    let again = format!("{ENDLESS} --chains=8");
    case.run(&format!("{again} --seed=5")).exits(2).says("--seed was");
    case.run(&format!("{again} --thin=2")).exits(2).says("--thin was the default, and is now 2");
    case.run(ENDLESS).exits(2).says("chains");
    for (file, old, new, name) in [
        ("m.toml", "[0, 300]", "[0, 301]", "parameter `a`"),
        ("m.toml", "-rate*x", "-rate*x*1.1", "experiment 1"),
        ("peaks.csv", "\n7,", "\n7.5,", "the data"),
    ] {
        case.edit(file, old, new);
        case.run(&again).exits(2).says(name);
        case.edit(file, new, old);
    }
    case.run(&again).exits(75).says("resuming");
}

#[test]
fn a_finished_store_makes_way_for_a_changed_model() {
    let case = Case::example("peaks", "peaks.toml");
    case.fit("--fit=lm");
    let first = case.read("m.fit/summary.json");
    case.write("m.fit/notes.txt", "mine");
    case.edit("m.toml", "22.0", "23.0");
    case.run("fitmpi m.toml --resume").exits(2).says("parameter `w`");
    case.run("fitmpi m.toml --fit=lm").exits(0).says("previous/1");
    case.run("fitmpi m.toml").exits(0).says("previous/2");
    assert_eq!(case.read("m.fit/previous/1/summary.json"), first);
    case.run("fitmpi m.toml --overwrite --fit=lm").exits(0);
    assert!(!case.path("m.fit/posterior.nc").exists() && !case.path("m.fit/previous/3").exists());
    assert_eq!(case.read("m.fit/notes.txt"), "mine");
}

#[test]
fn a_store_in_the_models_own_folder_never_loses_the_model() {
    let case = Case::example("peaks", "peaks.toml");
    let model = case.read("m.toml");
    for _ in 0..2 {
        case.run("fitmpi m.toml --fit=lm --store=. --overwrite").exits(0);
    }
    case.edit("m.toml", "[0, 300]", "[0, -1]");
    case.run("fitmpi m.toml --fit=lm --store=. --overwrite").exits(2);
    assert!(case.path("summary.json").exists() && case.read("m.toml").len() + 1 == model.len());
}

#[test]
fn resume_insists_and_recalls_the_settings() {
    Case::example("peaks", "peaks.toml").run("fitmpi m.toml --resume").exits(2).says("no run to continue");
    let case = stopped();
    let steps = case.summary("m.fit")["steps"].as_u64().unwrap() + 20_000;
    case.run(&format!("fitmpi m.toml --resume=m.fit --store=next --steps={steps}")).exits(0);
    assert_eq!(case.summary("m.fit")["status"], "stopped");
    case.run(&format!("fitmpi m.toml --resume --steps={steps}")).exits(0);
    case.result("next").is_same_as(&case.result("m.fit"));
    assert_eq!(case.summary("next")["chains"], 8);
}

#[test]
fn the_command_lines_of_the_bumps_guide_work() {
    let case = Case::example("decay", "expression.toml");
    std::fs::rename(case.path("bumps_model.py"), case.path("model.py")).unwrap();
    let exact = case.fit("--fit=lm").of("rate", "best");
    for (line, store) in [
        ("--fit=amoeba --steps=1000 --starts=20 --parallel model.py --store=T1", "T1"),
        ("--fit=amoeba --steps=1000 --starts=20 --parallel model.py --store=T1 --pars=T1/model.par", "T1"),
        ("--fit=newton model.py --pars=T1/model.par --store=T1", "T1"),
        ("--fit=de --steps=3000 --parallel model.py --store=T1", "T1"),
        (
            "--fit=dream --burn=1000 --samples=1e5 --init=cov --parallel --pars=T1/model.par model.py --store=T2 --batch --mpi --noshow",
            "T2",
        ),
    ] {
        case.run(&format!("fitmpi {line}")).exits(0);
        crate::case::assert_close(case.result(store).of("rate", "best"), exact, 1e-5);
    }
    assert!(case.path("T1/previous/3/model.par").exists());
    assert_eq!(case.result("T2").draws["rate"][0].len(), 1563);
    case.run("fitmpi --edit model.py --pars=T1/model.par").exits(2).says("--preview");
    case.run("fitmpi -i").exits(2).says("arviz");
}
