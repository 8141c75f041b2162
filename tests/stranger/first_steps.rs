//! `fitmpi new`, the help, the version, completions, the man page, and the limits of a model file.

use crate::case::{Case, Run, assert_close};

const COMMANDS: [&str; 8] = ["new", "models", "slurm", "status", "report", "export", "completions", "man"];

fn new(case: &Case, data: &str, formula: &str) -> Run {
    let run = case.run(&format!("fitmpi new -- {}", shlex::try_join([data, formula]).unwrap()));
    case.write("m.toml", &run.out);
    run
}

#[test]
fn a_starter_model_runs_as_printed_and_agrees_with_the_example() {
    let case = Case::example("decay", "expression.toml");
    let example = case.fit("--fit=lm");
    new(&case, "decay.csv", "amplitude * exp(-rate*x) + background").exits(0);
    let fit = case.fit("").converged();
    for name in ["amplitude", "rate", "background"] {
        assert_close(fit.of(name, "median"), example.of(name, "best"), 0.01);
        assert_close(fit.of(name, "std"), example.of(name, "std"), 0.1);
    }
}

#[test]
fn a_starter_model_tells_columns_from_parameters_and_quotes_both() {
    // The counts are 3 + 2t.
    let rows = "0,3,1\n1,5.001,2\n2,6.999,1\n3,9,2\n";
    for (file, header, formula, slope) in [
        ("it's \"odd\" \\ é [1].csv", "Time (s),Counts,k", "counts = a + b*time", "b"),
        ("line\n[fit]\n.csv", "t,y,k", "a +\n\tT*t", "T"),
        ("-d.csv", "t,a'''\u{1}b,k", "-(-a) + `µ \"1\".'s`*t + 0*k", "µ \"1\".'s"),
        ("d.csv", "x,y,k", "y = a[k] + b[1]*x*(x >= 0)*(pi == pi)", "b[1]"),
        ("d.csv", "x,y,k", "a + b*x + exp(-1e3)*log(b - a)*(x < 0)", "b"),
    ] {
        let case = Case::new("");
        case.write(file, format!("{header}\n{rows}"));
        let printed = new(&case, file, formula).exits(0);
        assert_eq!(printed.err, "");
        if formula.contains("log") {
            case.run("fitmpi m.toml --chisq").exits(0);
        } else {
            assert_close(case.fit("--fit=lm").of(slope, "best"), 2.0, 1e-3);
        }
    }
}

#[test]
fn a_starter_model_begins_near_the_answer_in_any_units() {
    type Curve = fn(f64) -> f64;
    let curves: [(&str, [f64; 2], Curve, &str, f64); 7] = [
        ("a*exp(-x/tau) + c", [0.0, 2e-8], |x| 3e-12 * (-x / 4e-9).exp() + 2e-13, "tau", 4e-9),
        ("a*exp(-k*x) + c", [0.0, 9e15], |x| 7e20 * (-x * 5e-16).exp() - 1e20, "k", 5e-16),
        (
            "h*exp(-((x - m)/w)^2) + b",
            [6e-7, 7e-7],
            |x| 9.0 - 4.0 * (-((x - 6.56e-7) / 4e-9).powi(2)).exp(),
            "w",
            4e-9,
        ),
        ("a*sin(w*x + p) + c", [0.0, 1e-3], |x| 2.0 * (2.3e4 * x + 0.5).sin() + 1.0, "w", 2.3e4),
        ("v*x/(k + x)", [1e-6, 2e-4], |x| 4e-6 * x / (2e-5 + x), "k", 2e-5),
        (
            "l/(1 + exp((t - x)/s))",
            [1.7e9, 1.701e9],
            |x| 800.0 / (1.0 + ((1.7004e9 - x) / 6e4).exp()),
            "s",
            6e4,
        ),
        ("a*x^n", [1e3, 1e4], |x| 3e-9 * x.powf(2.5), "n", 2.5),
    ];
    for (formula, [low, high], curve, name, truth) in curves {
        let place = |row: u32| low + (high - low) * f64::from(row) / 79.0;
        let size = (0..80).map(|row| curve(place(row)).abs()).fold(0.0, f64::max);
        let noise = |row: u32| 2e-3 * size * f64::from(row * row).sin();
        let rows = (0..80).map(|row| format!("{:e},{:e}\n", place(row), curve(place(row)) + noise(row)));
        let case = Case::new("");
        case.write("d.csv", rows.collect::<String>());
        new(&case, "d.csv", formula).exits(0);
        assert_close(case.fit("").converged().of(name, "median"), truth, 0.02);
    }
}

#[test]
fn a_starter_model_is_not_guessed() {
    let case = Case::new("");
    case.write("d.csv", "time,counts,dose\n1,2,1\n2,3,1\n3,5,1\n");
    for (data, formula, message) in [
        ("d.csv", "a*x + b", "uses no column of d.csv, whose columns are time, counts, dose"),
        ("d.csv", "a*time", "say which column"),
        ("d.csv", "counts = 2*time", "nothing to fit"),
        ("d.csv", "counts = a time", "after `a `: expected an operator"),
        ("d.csv", "counts = a*expp(time)", "did you mean `exp`"),
        ("d.csv", "counts = a[1e30]*time", "`size` must be"),
        ("d.csv", "cuonts = a*time", "did you mean `counts`"),
        ("none.csv", "a*x", "none.csv cannot be read"),
    ] {
        assert_eq!(new(&case, data, formula).exits(2).says(message).out, "");
    }
    new(&case, "d.csv", "counts = sqrt(-1 - a^2)*time").exits(0).says("set each `value`");
}

#[test]
fn the_version_names_the_libraries() {
    let (major, minor, patch) = hdf5::library_version();
    let version =
        Case::new("").run("fitmpi --version").exits(0).says(&format!("HDF5 {major}.{minor}.{patch}"));
    assert_eq!(version.out.contains("no MPI"), cfg!(not(feature = "mpi")));
    assert!(version.out.split(',').next().unwrap().contains("MPI"));
}

#[test]
fn the_man_page_holds_every_command_and_every_option_of_the_help() {
    let case = Case::new("");
    let page = case.run("fitmpi man").exits(0).out.replace("\\-", "-");
    for command in COMMANDS {
        assert!(page.contains(&format!(".SS \"fitmpi {command}\"")), "{command}");
    }
    for command in COMMANDS.into_iter().chain([""]) {
        let help = case.run(&format!("fitmpi {command} --help")).exits(0).says("--help").out;
        let flags = help.lines().filter_map(|line| line.strip_prefix("      --")?.split([' ', '[']).next());
        flags.for_each(|flag| assert!(page.contains(&format!("\\fB--{flag}\\fR")), "{flag}"));
    }
}

#[test]
fn bash_completes_commands_options_and_their_values() {
    let case = Case::new("");
    case.write("completions", case.run("fitmpi completions bash").exits(0).out);
    case.write(
        "complete.sh",
        ". ./completions\nCOMP_WORDS=(fitmpi \"$@\")\nCOMP_CWORD=$#\n\
         _fitmpi fitmpi \"${COMP_WORDS[-1]}\" \"${COMP_WORDS[-2]}\"\necho \"${COMPREPLY[@]}\"",
    );
    for (typed, offered) in [
        ("sta", "status"),
        ("m.toml --overw", "--overwrite"),
        ("m.toml --fit dr", "dream"),
        ("export s --format b", "bumps"),
    ] {
        assert_eq!(case.run(&format!("bash complete.sh {typed}")).exits(0).out.trim(), offered);
    }
    for shell in ["zsh", "fish"] {
        case.run(&format!("fitmpi completions {shell}")).exits(0).says("snobfit");
    }
    case.run("fitmpi completions csh").exits(2).says("bash");
}

#[test]
fn a_pasted_or_oversized_model_file_is_refused_with_the_cause() {
    for (text, cause) in [
        ("```toml\ntitle = 'a'\n```", "remove the ```"),
        ("# a\ntitle =\u{a0}'a'", "no-break"),
        ("title = “a”", "curly quotes"),
        (&" ".repeat((16 << 20) + 1), "limit of 16 MiB"),
    ] {
        Case::new(text).run("fitmpi m.toml").exits(2).says(cause);
    }
    let case = Case::example("decay", "expression.toml");
    case.write("m.toml", [b"# \xcf\xee\xef\xe8\n", case.read("m.toml").as_bytes()].concat());
    case.run("fitmpi m.toml --chisq").exits(0).says("m.toml is not in UTF-8");
}

#[test]
fn too_many_parameters_or_chains_are_refused_before_a_store_is_made() {
    for (parameters, options, cause) in [
        ("a = {value = 1, size = 5000}\nb = {value = 1}", "", "more than 5000 free parameters"),
        ("a = {value = 1, size = 2}\nb = {value = 1}", "--chains=100001", "to 100000"),
    ] {
        let case = Case::logp(parameters, "-a[1]^2 - a[2]^2 - b^2");
        case.run(&format!("fitmpi m.toml {options}")).exits(2).says(cause);
        assert!(!case.path("m.fit").exists());
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn without_mpi_a_launcher_is_refused() {
    let case = Case::example("decay", "expression.toml");
    for launcher in ["OMPI_COMM_WORLD_SIZE=4", "PMI_SIZE=4", "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0"] {
        case.run(&format!("env {launcher} fitmpi m.toml")).exits(2).says("built without MPI");
    }
    assert!(!case.path("m.fit").exists());
    case.run("env OMPI_COMM_WORLD_SIZE=1 fitmpi m.toml --chisq").exits(0);
}
