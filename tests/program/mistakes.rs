//! Wrong input gets exit 2 and a message that points at it.

use crate::case::Case;

#[test]
fn a_mistake_in_the_model_is_shown_at_its_line() {
    for (old, new, message) in [
        ("title =", "titel =", "did you mean `title`"),
        ("range = [0, 300]", "rnage = [0, 300]", "did you mean `range`"),
        ("theory =", "theroy =", "did you mean `theory`"),
        ("ess = 5000", "esss = 5000", "did you mean `ess`"),
        ("ess = 5000", "ess = -5", "whole number"),
        ("ess = 5000", "checkpoint = 5", "needs a unit"),
        ("-rate*x", "-rte*x", "did you mean `rate`"),
        ("-rate*x", "-rate*xx", "did you mean `x`"),
        ("a*exp(", "a*epx(", "did you mean `exp`"),
        ("lognormal(", "lognormall(", "did you mean `lognormal`"),
        ("(-4.6, 1)", "(-4.6, -1)", "sigma > 0"),
        ("(-4.6, 1)", "(-4.6)", "lognormal(mu, sigma)"),
        ("value = 96", "value = 396", "outside its range"),
        ("[0, 300]", "[300, 0]", "low must be less"),
        ("pmp = 50", "pmp = 50, pm = 3", "not both"),
        ("= 22.0", "= \"area/2\"", "cycle: w -> area -> w"),
        ("w    = 22.0", "spare = { value = 1 }\nw = 22.0", "`spare` is free, but no experiment uses it"),
        ("w    = 22.0", "w = { range = [0, inf] }", "needs a `value`"),
        ("c1 < c2", "c2 < c1", "break this constraint"),
        ("c1 < c2", "c1 == c2", "equality"),
        ("a*exp(", "log(-a)*exp(", "no finite likelihood"),
        ("\"peaks.csv\"", "\"gone.csv\"", "gone.csv cannot be read"),
        ("theory =", "noise = \"poison\"\ntheory =", "did you mean `poisson`"),
        ("theory =", "timeout = 3\ntheory =", "no meaning with `theory`"),
        ("= 22.0", "= 22.0.0", "not valid TOML"),
    ] {
        let case = Case::example("peaks", "peaks.toml");
        let text = case.read("m.toml");
        let line = 1 + text[..text.rfind(old).unwrap()].matches('\n').count();
        case.edit("m.toml", old, new);
        case.run("fitmpi m.toml").exits(2).says(message).says(&format!("m.toml, line {line}:"));
        assert!(!case.path("m.fit").exists());
    }
}

#[test]
fn a_fault_in_the_data_is_named_with_its_line() {
    for (row, message) in [
        ("7,1", "has 2 cells"),
        ("7,oops,2.5", "`oops`"),
        ("7,nan,2.5", "`nan`"),
        ("7,,2.5", "is empty"),
        ("7,1,0", "`dy` is 0"),
        ("7,1,-2", "`dy` is -2"),
    ] {
        let case = Case::example("peaks", "peaks.toml");
        case.edit("peaks.csv", "\n7,", &format!("\n{row}\n7,"));
        case.run("fitmpi m.toml").exits(2).says("peaks.csv, line 8").says(message);
    }
}

#[test]
fn a_wrong_option_is_refused_once_however_many_ranks_there_are() {
    let case = Case::example("peaks", "peaks.toml");
    for (options, message) in [
        ("--sead=1", "--seed"),
        ("--fit=drem", "did you mean `dream`"),
        ("--fit=lm --burn=5", "no effect with --fit=lm"),
        ("--nT=5", "it is for pt"),
        ("--steps=5 --ess=5", "not both"),
        ("--steps=2.5", "whole number"),
        ("--time=soon", "90s"),
        ("--checkpoint=5", "needs a unit"),
        ("--pop=9e4", "limits"),
        ("--noise=3", "without --simulate"),
        ("--store=peaks.csv", "cannot make the store"),
        ("extra", "only a Bumps script"),
    ] {
        case.run(&format!("fitmpi m.toml {options}")).exits(2).says(message);
    }
    case.run("fitmpi gone.toml").exits(2).says("gone.toml");
    assert_eq!(
        case.run("mpirun -n 3 fitmpi m.toml --fit=drem").exits(2).err.matches("did you mean").count(),
        1
    );
    case.run("fitmpi --help").exits(0).says("How long to run");
}

#[test]
fn a_launcher_that_does_not_match_is_explained() {
    let case = Case::example("peaks", "peaks.toml");
    let is_open_mpi = case.run("fitmpi --version").out.contains("Open MPI");
    let foreign =
        if is_open_mpi { "PMI_SIZE=4 PMI_RANK=0" } else { "OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=0" };
    for variables in [foreign, "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0"] {
        case.run(&format!("env {variables} fitmpi m.toml")).exits(2).says("does not match the MPI");
    }
    assert!(!case.path("m.fit").exists());
}

#[test]
fn a_job_script_passes_every_argument_on_as_it_was_typed() {
    let case = Case::example("peaks", "peaks.toml");
    let model = "it's a $(touch hit) `model`; é.toml";
    case.write(model, case.read("m.toml"));
    let mut command = case.command("fitmpi slurm --seed=1 --launcher=mpirun");
    command.args([model, "--store", "a b\n$HOME", "--", "-n", "2", "--comment=x \"y\" $(touch hit)"]);
    let script = crate::case::Live::start(command)
        .finish()
        .exits(0)
        .says("#SBATCH -n 2\n#SBATCH --comment=\"x \\\"y\\\" $(touch hit)\"\n")
        .out;
    case.write("job.sbatch", script.replace("\nmpirun ", "\n"));
    case.run("bash job.sbatch").exits(0);
    assert!(case.path("a b\n$HOME").join(model).exists() && !case.path("hit").exists());
    case.run("fitmpi slurm m.toml --fit=lm --burn=1").exits(2);
}
