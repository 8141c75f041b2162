//! Closed pipes, full disks, read-only folders, and paths with spaces and accents.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;

use crate::case::{Case, Live};

const FIT: &str = "fitmpi m.toml --seed=1 --parallel=1 --ess=400";

fn python_case() -> Case {
    Case::example("decay", "python.toml")
}

#[test]
fn a_closed_pipe_costs_no_result() {
    let case = python_case();
    case.edit("decay.py", "    return", "    print('called', flush=True)\n    return");
    let expected = case.fit("--fit=lm");
    let fit = "fitmpi m.toml --seed=1 --fit=lm --overwrite";
    let others = [
        "--help",
        "man",
        "completions zsh",
        "new decay.csv a*x",
        "m.toml --chisq",
        "slurm m.toml",
        "status m.fit",
        "report m.fit",
    ];
    let lines = others.map(|words| (format!("fitmpi {words}"), 0));
    for (line, code) in lines.into_iter().chain([("fitmpi none.toml".into(), 2), (fit.into(), 0)]) {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = case.command(&line).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(status.code(), Some(code), "{line}");
    }
    case.result("m.fit").is_same_as(&expected);
    assert!(case.path("m.fit/report.html").exists());
}

#[test]
fn a_program_that_talks_into_a_closed_pipe_has_not_failed() {
    for per_call in [false, true] {
        let parameters = "[parameters]\na = {value = 3, range = [-9, 9]}\n[[experiment]]";
        let case = Case::new(&format!("{parameters}\ncommand = ['sh', 'talk.sh']\nper_call = {per_call}"));
        case.write("talk.sh", "while read -r a; do echo called >&2; awk \"BEGIN { print -($a)^2 }\"; done");
        let expected = case.fit("--fit=amoeba --ftol=1e-3");
        let (reader, writer) = std::io::pipe().unwrap();
        let mut command = case.command("fitmpi m.toml --seed=1 --fit=amoeba --ftol=1e-3 --overwrite");
        let mut fit = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        // The reader leaves in the middle of the fit, as `head` would.
        assert!(BufReader::new(reader).lines().any(|line| line.unwrap() == "called"));
        assert_eq!(fit.wait().unwrap().code(), Some(0));
        case.result("m.fit").is_same_as(&expected);
        assert_eq!(case.summary("m.fit")["failed_evaluations"], 0);
    }
}

#[test]
fn text_that_is_lost_to_a_full_disk_is_a_failure() {
    let case = Case::example("decay", "expression.toml");
    for line in ["fitmpi new decay.csv a*x", "fitmpi slurm m.toml", "fitmpi man", "fitmpi m.toml --chisq"] {
        let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
        let output = case.command(line).stdout(full).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{line}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write to standard output"));
    }
}

#[test]
fn a_read_only_folder_is_named_and_can_still_be_read() {
    let (case, elsewhere) = (python_case(), Case::new(""));
    case.run(&format!("{FIT} --no-plots --store=old.fit")).exits(0);
    case.run("chmod -R a-w .").exits(0);
    // Root may write anywhere until it gives up that right.
    let plainly = if rustix::process::geteuid().is_root() {
        "setpriv --bounding-set=-dac_override --inh-caps=-all"
    } else {
        ""
    };
    let run = |line: &str| case.run(&format!("{plainly} {line}"));
    run(FIT).exits(2).says("cannot make the store m.fit: Permission denied");
    run("fitmpi m.toml --preview").exits(2).says("cannot make the store m.fit: Permission denied");
    run(&format!("{FIT} --store=old.fit --overwrite")).exits(2).says("cannot write in the store old.fit");
    for command in ["report", "export"] {
        run(&format!("fitmpi {command} old.fit"))
            .exits(1)
            .says("cannot write old.fit/")
            .says("Permission denied");
    }
    run("fitmpi status old.fit").exits(0).says("finished");
    run("fitmpi m.toml --chisq").exits(0);
    for (store, more) in [("new.fit", ""), ("copy.fit", "--resume=old.fit")] {
        run(&format!("{FIT} --no-plots --store={} {more}", elsewhere.path(store).display())).exits(0);
        elsewhere.result(store).is_same_as(&case.result("old.fit"));
    }
    case.run("chmod -R u+w .").exits(0);
}

#[test]
fn paths_may_hold_spaces_accents_and_brackets() {
    let (case, folder) = (python_case(), "mes données [1] 実験");
    case.run(&format!("{FIT} --no-plots")).exits(0);
    std::fs::create_dir(case.path(folder)).unwrap();
    let model = case.read("m.toml").replace("decay.csv", "größe *.csv").replace("decay.py", "l'été x.py");
    case.write(&format!("{folder}/modèle 1.toml"), model);
    case.write(&format!("{folder}/größe 1.csv"), case.read("decay.csv"));
    case.write(&format!("{folder}/l'été x.py"), case.read("decay.py"));
    let launcher = if cfg!(feature = "mpi") { "mpirun -n 2" } else { "" };
    case.run(&format!("env LC_ALL=C {launcher} fitmpi '{folder}/modèle 1.toml' --seed=1 --ess=400")).exits(0);
    case.result("modèle 1.fit").is_same_as(&case.result("m.fit"));
    for command in ["status", "report --vars=rate", "export", "export --format=bumps"] {
        case.run(&format!("fitmpi {command} 'modèle 1.fit'")).exits(0);
    }
    for file in ["report.html", "modèle 1.par", "modèle 1.toml", "modèle 1-draws.csv", "modèle 1-chain.mc.gz"]
    {
        assert!(case.path("modèle 1.fit").join(file).exists(), "{file}");
    }
}

#[test]
fn a_folder_may_be_named_in_latin_1() {
    let case = Case::example("decay", "expression.toml");
    let (expected, folder) = (case.fit("--ess=400"), case.path("").join(OsStr::from_bytes(b"donn\xe9es")));
    std::fs::create_dir(&folder).unwrap();
    for file in ["m.toml", "decay.csv"] {
        std::fs::copy(case.path(file), folder.join(file)).unwrap();
    }
    let mut command = case.command(&format!("{FIT} --no-plots"));
    command.current_dir(&folder);
    Live::start(command).finish().exits(0);
    std::fs::rename(folder.join("m.fit"), case.path("moved.fit")).unwrap();
    case.result("moved.fit").is_same_as(&expected);
}
