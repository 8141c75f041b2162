//! Programs that read an input file and write an output file, fitted with no script in between.

use crate::case::{Case, MOST_ERRORS, assert_close, descendants, is_alive, signal, wait_until};

const SHORT: &str = "--init=cov --proposals=classic --chains=8 --burn=10 --steps=10";
const PARAMETERS: &str =
    "[parameters]\na = {value = 2, range = [-9, 9]}\nb = {value = 0.5, range = [-9, 9]}\n";
const DATA: &str = "t,y,dy\n0.5,2.1,0.2\n1,2.6,0.2\n2.25,3.0,0.2\n4,4.1,0.2\n";
const RUN: &str =
    "command = ['./line', 'input.dat']\nper_call = true\ntemplates = { 'input.dat' = 'input.tpl' }";
const OUTPUT: &str = "output = { file = 'out.csv', column = 'level', at = 't' }";
/// Reads a and b from the file that it is given, and writes a + b t, and twice that.
const LINE: &str = r#"awk '{ print "t,level,twice"; for (t = 0; t <= 4; t++) printf "%d,%.17g,%.17g\n", t, $1 + $2*t, 2*($1 + $2*t) }' "$1" >out.csv"#;

/// A straight line, whose program first runs `before`.
fn line(keys: &str, before: &str) -> Case {
    let case = Case::new(&format!("{PARAMETERS}[[experiment]]\ndata = 'd.csv'\n{keys}"));
    case.write("d.csv", DATA)
        .write("input.tpl", "{{a}} {{b}}\n")
        .write_script("line", &format!("{before}\n{LINE}"));
    std::fs::create_dir(case.path("tmp")).unwrap();
    case
}

fn usual(before: &str) -> Case {
    line(&format!("{RUN}\n{OUTPUT}"), before)
}

fn nllf(case: &Case) -> f64 {
    case.run("fitmpi m.toml --chisq").exits(0).last("nllf")
}

fn names_in(case: &Case, folder: &str) -> Vec<String> {
    let files = case.path(folder).read_dir().unwrap().flatten();
    let mut names: Vec<String> = files.map(|file| file.file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn every_way_of_passing_numbers_in_and_out_gives_the_formulas_likelihood() {
    let exact = nllf(&line("theory = 'a + b*t'", ""));
    let (braces, pest) = (usual(""), usual(""));
    braces.write("input.tpl", "{{ A :12.5e}} {{(2*b)/2}}");
    // The user's own deck, from which the template was made, must not be read in the place of the filled one.
    pest.write("input.tpl", "ptf #\n#A      # #b    #\n").write("input.dat", "7 7");
    let arguments = "command = ['./line', 'x', '--a={{a}}', '{{b:.3f}}', '{{print}}']\nper_call = true";
    let from_arguments = "echo \"${2#--a=} $3\" >x";
    for case in [
        braces,
        pest,
        line(&format!("{RUN}\nat = 't'\noutput = {{ file = 'out.csv', column = 2 }}"), ""),
        line(&format!("{}\n{OUTPUT}", arguments.replace(", '{{print}}'", "")), from_arguments),
        line(&format!("command = ['./line', '/dev/stdin']\nper_call = true\n{OUTPUT}"), ""),
        line(
            &format!(
                "{RUN}\noutput = {{ column = 'v', columns = ['s', 'v', 'w'], at = {{ output = 's', data = 't' }} }}"
            ),
            "trap 'cat out.csv' EXIT",
        ),
        line(
            &format!("{RUN}\n{OUTPUT}\nfiles = ['d.csv', 'tmp']"),
            "echo spoilt >>d.csv; [ $(wc -l <d.csv) = 6 ] || exit 3",
        ),
        line(arguments, "[ \"$4\" = {{print}} ] && echo 2.25 2.5 3.125 4; exit"),
    ] {
        assert_close(nllf(&case), exact, 1e-12);
        assert_eq!(case.read("d.csv"), DATA);
    }
}

#[test]
fn a_program_works_on_copies_and_may_open_its_own_streams() {
    let exact = nllf(&line("theory = 'a + b*t'", ""));
    let keys = format!("{RUN}\n{OUTPUT}\nfiles = ['line', 'tmp']")
        .replace("'input.dat']", "'input.dat', 'run.log']");
    let case = line(&keys, "cd \"$(dirname \"$0\")\" && echo new >\"$2\" && touch tmp/made || exit 1");
    case.write("run.log", "old").write("input.dat", "7 7").write("out.csv", "old");
    assert_close(nllf(&case), exact, 1e-12);
    assert_eq!(case.read("run.log") + &case.read("out.csv"), "oldold");

    let printing = "for y in 2.25 2.5 3.125 4; do echo $y >/dev/stdout; done; echo; exit";
    assert_close(nllf(&line("command = ['./line']\nper_call = true", printing)), exact, 1e-12);
}

#[test]
fn a_mistake_in_a_simulators_keys_is_named() {
    for (file, old, new, message) in [
        ("input.tpl", "{{b}}", "\n{{bb}}", "`{{bb}}` in input.tpl, line 2: unknown name `bb`"),
        ("input.tpl", "{{b}}", "{{b:12.5x}}", "`12.5x` is not a format"),
        ("input.tpl", "{{b}}", "0.5", "`b` is free, but no experiment uses it"),
        ("input.tpl", "{{b}}", "{{b}} {{t}}", "cannot use a column"),
        ("input.tpl", "{{a}} {{b}}", "2 0.5", "has no `{{name}}` to fill in"),
        ("input.tpl", "{{a}} {{b}}", "ptf #\n#a   # #b", "input.tpl, line 2: a field is opened"),
        ("m.toml", "per_call = true", "", "without `per_call = true`"),
        ("m.toml", "'input.dat' =", "'../input.dat' =", "within the call's own folder"),
        ("m.toml", "'input.dat' =", "input.dat =", "both names in quotes"),
        ("m.toml", "'input.dat']", "'input.dat', '{{c}}']", "`{{c}}` in the command: unknown name"),
        ("m.toml", "per_call", "files = ['out.csv']\nper_call", "each call makes its own out.csv"),
        ("m.toml", "per_call", "files = ['absent']\nper_call", "cannot read"),
        ("m.toml", "'level'", "'levle'", "did you mean `level`?"),
        ("m.toml", "'out.csv'", "'result.csv'", "did not write result.csv"),
        ("m.toml", "at = 't'", "at = 'time'", "d.csv has no column `time`"),
        ("m.toml", ", at = 't'", "", "has 5 rows, and not 4"),
        ("d.csv", "4,4.1", "4.5,4.1", "runs from 0 to 4, but the data have a row at 4.5"),
    ] {
        let case = usual("");
        case.edit(file, old, new);
        case.run("fitmpi m.toml").exits(2).says(message);
        assert!(!case.path("m.fit/checkpoint.h5").exists());
    }
}

#[test]
fn experiments_share_a_run_unless_their_inputs_differ() {
    let second = "\n[[experiment]]\ndata = 'd.csv'\n";
    let exact = nllf(&line(&format!("theory = 'a + b*t'{second}theory = '2*(a + b*t)'"), ""));
    let keys = format!("{RUN}\n{OUTPUT}{second}{RUN}\n{}", OUTPUT.replace("level", "twice"));
    for (own, runs) in [("", 1), ("\n[experiment.parameters]\nb = {value = 0.5, range = [0, 1]}", 2)] {
        let case = line(&format!("{keys}{own}"), "echo >>\"$FITMPI_MODEL_DIR/runs\"");
        assert_close(case.run("mpirun -n 2 fitmpi m.toml --chisq").exits(0).last("nllf"), exact, 1e-12);
        assert_eq!(case.read("runs").lines().count(), runs);
    }
}

#[test]
fn the_first_failed_calls_are_kept_and_can_be_repeated() {
    let case = usual(
        "echo working; awk '$1 > 2.1 { exit 1 }' input.dat || { echo 'no $(touch hit) convergence' >&2; exit 4; }",
    );
    let launch = format!("env TMPDIR=tmp mpirun -n 2 fitmpi m.toml --seed=1 --no-plots {SHORT}");
    case.run(&launch).exits(0).says("exited with status 4; it last printed: no $(touch hit) convergence");
    assert!(case.result("m.fit").warns("failed-calls").number("/failed_evaluations") > 3.0);
    assert_eq!(names_in(&case, "m.fit/failed-calls"), ["1", "2", "3"]);
    assert_eq!(
        names_in(&case, "m.fit/failed-calls/2"),
        ["call.stderr", "call.stdin", "call.stdout", "input.dat", "repeat.sh"]
    );
    assert_eq!(case.read("m.fit/failed-calls/2/call.stdout"), "working\n");
    case.run("sh m.fit/failed-calls/2/repeat.sh").exits(4).says("no $(touch hit) convergence");
    assert!(!case.path("m.fit/failed-calls/2/hit").exists());
    wait_until(|| !names_in(&case, "tmp").iter().any(|name| name.starts_with("fitmpi")));

    // A folder in which the user has worked is theirs.
    std::thread::sleep(std::time::Duration::from_millis(500));
    case.write("m.fit/failed-calls/2/notes.txt", "mine");
    case.run("cp -r m.fit/failed-calls/1 m.fit/failed-calls/copy").exits(0);
    case.write_script("line", LINE).fit("--fit=lm");
    assert_eq!(names_in(&case, "m.fit/failed-calls"), ["2", "copy"]);

    let broken = usual("exit 5");
    for line in ["fitmpi m.toml", "fitmpi m.toml --chisq", "fitmpi m.toml"] {
        broken.run(line).exits(2).says("kept in m.fit/failed-calls/1");
    }
    assert_eq!(broken.read("m.fit/failed-calls/1/input.dat"), "2 0.5\n");
}

#[test]
fn scratch_folders_go_after_a_kill() {
    let case =
        usual("[ ! -e \"$FITMPI_MODEL_DIR/hang\" ] || { echo >>\"$FITMPI_MODEL_DIR/hang\"; sleep 3600; }");
    for kills_all in [false, true] {
        let live = case.write("hang", "").start("env TMPDIR=tmp fitmpi m.toml --parallel=2");
        wait_until(|| case.read("hang").len() == 2);
        assert_eq!(names_in(&case, "tmp").len(), 2);
        if kills_all {
            live.signal("STOP");
            descendants(live.child.id()).into_iter().for_each(|process| signal(process, "KILL"));
        }
        live.signal("KILL");
        live.finish();
        if kills_all {
            assert_eq!(names_in(&case, "tmp").len(), 2);
            case.run("rm hang").exits(0);
            case.run("env TMPDIR=tmp fitmpi m.toml --chisq").exits(0);
        }
        wait_until(|| names_in(&case, "tmp").is_empty());
    }
}

#[test]
fn a_changed_template_file_or_output_is_a_changed_model() {
    let case = line(&format!("{RUN}\n{OUTPUT}\nfiles = ['mesh']"), "");
    case.write("mesh", "coarse").fit("--fit=lm");
    for (file, old, new, message) in [
        ("input.tpl", "\n", " \n", "the file input.tpl has changed"),
        ("mesh", "coarse", "fine", "the file mesh has changed"),
        ("m.toml", "column =", "block = 1, column =", "the input or output of experiment 1 has changed"),
    ] {
        case.edit(file, old, new);
        case.run("fitmpi m.toml --resume").exits(2).says(message);
        case.edit(file, new, old);
    }
    case.run("fitmpi m.toml --resume").exits(0).says("finished");
}

#[test]
fn a_format_that_is_too_coarse_for_the_posterior_gets_a_warning() {
    for (template, warns) in [("{{a:.6f}} {{b:.0f}}", true), ("{{a:.6f}} {{b:12.5e}}", false)] {
        let case = usual("");
        let fit = case
            .write("input.tpl", template)
            .fit("--emulate=off --init=cov --proposals=classic --chains=8 --burn=15 --steps=15");
        let warnings = fit.summary["warnings"].to_string();
        assert_eq!(warnings.matches("give it more digits").count(), usize::from(warns), "{warnings}");
        assert_eq!(
            warnings.contains("`{{b:.0f}}` in input.tpl, line 1 rounds its parameter to steps of 1"),
            warns
        );
    }
}

#[test]
fn ngspice_gives_the_posterior_of_the_circuits_exact_solution() {
    let case = Case::example("circuit", "rlc.toml");
    case.run("mpirun -n 3 fitmpi m.toml --seed=1 --ess=400 --no-plots")
        .exits(0)
        .says("shares the program's run");
    let fit = case.result("m.fit").converged();
    fit.has_no_warning();
    let model = case.read("m.toml");
    case.write(
        "m.toml",
        model[..model.find("[[").unwrap()].to_owned()
            + "g = 'resistance / (2e-3*inductance)'\nw = 'sqrt(1e9/inductance - g^2)'\n\
               [[experiment]]\ndata = 'voltage.csv'\ntheory = '1 - exp(-g*time) * (cos(w*time) + g/w*sin(w*time))'\n\
               [[experiment]]\ndata = 'current.csv'\ntheory = '1e6 * exp(-g*time) * sin(w*time) / (inductance*w)'",
    );
    let exact = case.fit("--ess=200000");
    for (name, truth) in [("resistance", 30.0), ("inductance", 10.0)] {
        fit.expect_moments(name, exact.of(name, "mean"), exact.of(name, "std"));
        assert!((exact.of(name, "mean") - truth).abs() < MOST_ERRORS * exact.of(name, "std"));
    }
}

/// An MPI program that prints minus a squared times the number of its ranks, or hangs if a is above 5.
fn mpi_program(keys: &str) -> Case {
    let case = Case::new(&format!(
        "[parameters]\na = {{value = 2, range = [-9, 9]}}\n[[experiment]]\ncommand = ['./sum', '{{{{a}}}}']\nper_call = true\n{keys}"
    ));
    let compiler = std::env::var("MPICC").unwrap_or("mpicc".into());
    case.run(&format!("{compiler} -o sum {}/tests/cases/mpi-program/sum.c", crate::case::ROOT)).exits(0);
    case
}

#[test]
fn a_program_may_use_mpi_itself() {
    for launch in ["fitmpi", "mpirun -n 2 fitmpi"] {
        for (keys, ranks) in [("", 1.0), ("tasks = 3", 3.0)] {
            let run = mpi_program(keys).run(&format!("{launch} m.toml --chisq"));
            assert_eq!(run.exits(0).last("nllf"), 4.0 * ranks);
        }
    }
    let script = mpi_program("tasks = 3").run("fitmpi slurm m.toml").exits(0).says("#SBATCH --ntasks=12\n");
    assert!(!script.out.contains("\nsrun "));
}

#[test]
fn the_users_mpi_settings_reach_the_model_and_its_rank_does_not() {
    let case = usual("env >\"$FITMPI_MODEL_DIR/seen\"");
    case.run("env OMPI_MCA_coll_tuned_priority=31 mpirun -n 2 fitmpi m.toml --chisq").exits(0);
    let seen = case.read("seen");
    assert!(seen.contains("OMPI_MCA_coll_tuned_priority=31") && seen.contains("OMPI_ALLOW_RUN_AS_ROOT=1"));
    assert!(
        !["WORLD_RANK", "PMIX_RANK", "PMI_RANK", "hnp_uri"].iter().any(|name| seen.contains(name)),
        "{seen}"
    );
}

#[test]
fn no_descendant_outlives_a_timeout() {
    let note = "echo $! >>\"$FITMPI_MODEL_DIR/started\"";
    let escapes = format!("(setsid sleep 3600 & {note}); setsid env -i sleep 3600 & {note}; wait");
    let (script, ranks) =
        (line(&format!("{RUN}\n{OUTPUT}\ntimeout = 1"), &escapes), mpi_program("tasks = 2\ntimeout = 5"));
    ranks.edit("m.toml", "value = 2", "value = 6");
    for case in [script, ranks] {
        case.run("fitmpi m.toml --chisq").exits(2).says("timeout");
        let started: Vec<u32> = case.read("started").lines().map(|line| line.parse().unwrap()).collect();
        assert!(started.len() >= 2);
        wait_until(|| !started.iter().any(|&process| is_alive(process)));
    }
}
