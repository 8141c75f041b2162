//! Models that fail, crash, hang or change their minds.

use crate::case::{Case, descendants, is_alive, signal, wait_until};

const SHORT: &str = "--init=eps --proposals=classic --chains=8 --burn=150 --steps=60";

fn model(source: &str) -> Case {
    Case::new(&format!("[parameters]\na = {{value = 0, range = [-3, 1.05]}}\n[[experiment]]\n{source}"))
}

fn python(body: &str) -> Case {
    let case = model("python = 'm.py:f'");
    case.write("m.py", format!("import os, random, sys, time\ndef f(a):\n    {body}\n    return -a*a/2"));
    case
}

fn library(keys: &str, body: &str) -> Case {
    let case = model(&format!("library = 'm.so:f'\n{keys}"));
    case.write("m.c", format!("#include <stdlib.h>\n#include <unistd.h>\nint f(double *p, long n, double *out, long m) {{ double a = *p; *out = -a*a/2; {body}; return 0; }}"));
    case.run("cc -shared -fPIC -o m.so m.c").exits(0);
    case
}

fn command(keys: &str, body: &str) -> Case {
    let case = model(&format!("command = ['python3', '-S', 'm.py']\n{keys}"));
    case.write("m.py", format!("import os, sys, time\nfor line in sys.stdin:\n    a = float(line)\n    {body}\n    print(-a*a/2, flush=True)"));
    case
}

#[test]
fn a_failure_rejects_that_point_and_no_other() {
    let reference = python("if a > 1: return float('nan')").fit(SHORT);
    assert!(reference.warns("the log-likelihood is NaN").number("/failed_evaluations") > 0.0);
    let with_timeout = python("if a > 1: time.sleep(3600)");
    with_timeout.edit("m.toml", "python =", "timeout = 2\npython =");
    for (case, message) in [
        (python("if a > 1: raise ValueError('too big')"), "line 3, in f"),
        (python("if a > 1: sys.exit(3)"), "SystemExit"),
        (python("if a > 1: os._exit(3)"), "exited with status 3"),
        (with_timeout, "timeout of 2 s"),
        (library("", "if (a > 1) return 7"), "returned 7"),
        (library("thread_safe = true", "if (a > 1) return 7"), "returned 7"),
        (library("", "if (a > 1) abort()"), "SIGABRT"),
        (library("timeout = '1s'", "while (a > 1) {}"), "timeout"),
        (command("", "if a > 1: os.kill(os.getpid(), 11)"), "SIGSEGV"),
        (command("", "if a > 1: print('diverged', flush=True)"), "`diverged`"),
        (command("timeout = 1", "if a > 1: time.sleep(3600)"), "timeout"),
    ] {
        case.run(&format!("fitmpi m.toml --seed=1 --parallel=3 {SHORT}"))
            .exits(0)
            .says(message)
            .says("the model failed at a = 1.0");
        let fit = case.result("m.fit");
        fit.warns("cuts the posterior").is_same_as(&reference);
        assert_eq!(fit.summary["failed_evaluations"], reference.summary["failed_evaluations"]);
    }
}

#[test]
fn a_crash_that_a_fresh_process_does_not_repeat_is_not_blamed_on_the_point() {
    let fit = library("", "static int calls; if (++calls == 100) abort()").fit(SHORT);
    fit.is_same_as(&library("", "").fit(SHORT));
    assert_eq!(fit.number("/failed_evaluations"), 0.0);
}

#[test]
fn a_model_that_cannot_work_ends_the_job_with_one_message() {
    let syntax = python("pass");
    syntax.write("m.py", "def f(a:\n");
    let symbol = library("", "");
    symbol.edit("m.toml", "m.so:f", "m.so:g");
    for (case, code, message) in [
        (syntax, 2, "SyntaxError"),
        (symbol, 2, "cannot load `g`"),
        (model("command = ['no-such-program']"), 2, "cannot start `no-such-program`"),
        (python("raise OSError('no licence')"), 2, "OSError: no licence"),
        (python("return [1, 2]"), 2, "wrong length"),
        (command("", "print(1, end=' ')"), 2, "wrong length"),
        (python("if a > 0.5: return [1, 2]"), 1, "wrong length"),
        (python("assert a == 0"), 1, "fails on nearly every call"),
        (library("", "if (a != 0) abort()"), 1, "fails on nearly every call"),
        (
            library("", "static int rank = -1; if (rank < 0) rank = getpid(); *out += rank"),
            2,
            "different answers for one point",
        ),
    ] {
        let run = case.run("mpirun -n 3 fitmpi m.toml --seed=1").exits(code).says(message);
        assert_eq!(run.err.matches("error: ").count(), 1, "{}", run.err);
        assert_eq!(case.path("m.fit/checkpoint.h5").exists(), code == 1);
    }
}

#[test]
fn a_run_carries_on_after_its_model_has_been_out_of_order() {
    let case = python(
        "global calls; calls += 1\n    if calls == 900 and os.path.exists('outage'): open('down', 'w')\n    assert a < 0.5 and not os.path.exists('down')",
    );
    case.edit("m.py", "def f", "calls = 0\ndef f");
    let whole = case.fit(SHORT);
    case.write("outage", "");
    let line = format!("fitmpi m.toml --seed=1 --parallel=1 --store=cut {SHORT}");
    case.run(&line).exits(1).says("nearly every call").says("the same command carries on");
    case.run("rm outage down").exits(0);
    case.run(&line).exits(0).says("resuming");
    case.result("cut").is_same_as(&whole);
}

#[test]
fn a_sound_model_that_fails_on_most_of_its_prior_is_fitted() {
    let disc = Case::logp("b = {size = 2, value = 0.1, range = [-100, 100]}", "log(1 - b[1]^2 - b[2]^2)");
    disc.fit("").converged().expect_moments("b[1]", 0.0, (1.0f64 / 6.0).sqrt());
    let corner = Case::logp(
        "b = {size = 5, value = 1, range = [-20, 20]}\nroot = 'sqrt(b)'\nback = 'root^2'",
        "-sum(back)",
    );
    corner.fit("").converged().expect_moments("b[3]", 1.0, 1.0);
}

#[test]
fn two_answers_for_one_point_are_reported() {
    python("return -a*a/2 + 1e-3*random.random()").fit(SHORT).warns("two different answers for one point");
}

#[test]
fn a_signal_to_every_process_is_a_stop_and_no_failure() {
    for (case, name) in [
        (python("time.sleep(0.01)"), "TERM"),
        (command("", "time.sleep(0.01)"), "USR1"),
        (library("", "usleep(10000)"), "INT"),
    ] {
        let mut live = case.start("fitmpi m.toml --seed=1 --parallel=2");
        assert!(live.wait_for("results in"));
        // The model's processes first, which is the harder order.
        descendants(live.child.id()).into_iter().for_each(|process| signal(process, name));
        live.signal(name);
        live.finish().exits(75);
        assert_eq!(case.summary("m.fit")["failed_evaluations"], 0);
    }
}

#[test]
fn no_process_outlives_a_kill() {
    let case =
        model("command = ['sh', '-c', 'sleep 3600 & while read a; do echo 0; [ \"$a\" = 0 ] || wait; done']");
    for launch in ["fitmpi --parallel=2", "mpirun -n 2 fitmpi"] {
        let mut live = case.start(&format!("{launch} m.toml --overwrite"));
        assert!(live.wait_for("results in"));
        let all = descendants(live.child.id());
        assert!(all.len() >= 6);
        live.signal("KILL");
        wait_until(|| !all.iter().any(|&process| is_alive(process)));
    }
}
