//! Python, Bumps, libraries and programs that behave.

use crate::case::{Case, ROOT, assert_close};

#[test]
fn one_model_written_five_ways_gives_one_posterior() {
    let case = Case::example("decay", "expression.toml");
    let (reference, cost) = (case.fit("--ess=20000"), case.run("fitmpi m.toml --chisq").exits(0));
    let (c, fortran) = (format!("cc -I{ROOT}/include decay.c -lm"), "gfortran decay.f90".to_owned());
    for (model, compiler) in [
        ("python.toml", None),
        ("library.toml", Some(c)),
        ("library.toml", Some(fortran)),
        ("command.toml", None),
        ("bumps_model.py", None),
    ] {
        compiler.iter().for_each(|compiler| {
            _ = case.run(&format!("{compiler} -O2 -shared -fPIC -o libdecay.so")).exits(0)
        });
        let own = case.run(&format!("fitmpi {model} --chisq")).exits(0);
        ["nllf", "chisq"].iter().for_each(|name| assert_close(own.last(name), cost.last(name), 1e-12));
        case.run(&format!("fitmpi {model} --seed=2 --store=serial --overwrite --parallel=1")).exits(0);
        case.run(&format!("mpirun -n 3 fitmpi {model} --seed=2 --store=ranks --overwrite")).exits(0);
        let fit = case.result("serial").converged();
        fit.is_same_as(&case.result("ranks"));
        for name in ["amplitude", "rate", "background"] {
            fit.expect_moments(name, reference.of(name, "mean"), reference.of(name, "std"));
        }
        for fitter in ["lm", "pt --nT=3 --chains=4 --burn=30 --steps=10"] {
            case.run(&format!("fitmpi {model} --store=other --overwrite --parallel=1 --fit={fitter}"))
                .exits(0);
            assert_close(case.result("other").of("rate", "best"), reference.of("rate", "best"), 1e-3);
        }
    }
}

#[test]
fn python_arguments_are_bound_by_name_and_printing_is_harmless() {
    let case = Case::new(
        "[parameters]\nv = {value = [1, 2]}\nn = {value = 3, integer = true, range = [1, 5]}\nk = 10\ntwice = '2*k'\n\
         [[experiment]]\ndata = 'd'\npython = 'm.py:f'\nreturns = 'logp'",
    );
    let function = "import os\ndef f(n, time, v, /, twice, unused=5, *, k):\n    print('hello')\n    assert type(n) is int and not any('OMPI_COMM' in name or 'PMI' in name for name in os.environ)\n    \
                    return -(time @ v + n + twice + unused + k + int(os.environ['OMP_NUM_THREADS']) + int(os.environ['OPENBLAS_NUM_THREADS']))";
    case.write("d", "Time (s),other\n100,0\n1000,0\n").write("m.py", function);
    let run = case
        .run("env -u OMP_NUM_THREADS -u OPENBLAS_NUM_THREADS mpirun -n 2 fitmpi m.toml --chisq")
        .exits(0)
        .says("hello");
    assert_eq!(run.last("nllf"), 2140.0);
    assert_eq!(
        case.run("env -u OPENBLAS_NUM_THREADS OMP_NUM_THREADS=3 fitmpi m.toml --chisq").last("nllf"),
        2144.0
    );
    case.edit("m.py", "twice, unused", "twise, unused");
    case.run("fitmpi m.toml").exits(2).says("did you mean `twice`");
}

#[test]
fn a_simulator_that_runs_once_gets_a_folder_of_its_own() {
    let case = Case::new(
        "[parameters]\nb = 4\na = {value = 1}\n[[experiment]]\ncommand = ['sh', 'sim.sh']\nper_call = true\ninputs = ['a', 'b/2']",
    );
    case.write(
        "sim.sh",
        "[ -e used ] && exit 1\ntouch used\necho starting\nawk '{ printf \"%.17g\\n\", -($1 - $2)^2/2 }'\n",
    );
    std::fs::create_dir(case.path("scratch")).unwrap();
    case.run(&format!("env TMPDIR={} fitmpi m.toml --fit=newton", case.path("scratch").display())).exits(0);
    assert_close(case.result("m.fit").of("a", "best"), 2.0, 1e-6);
    assert_eq!(
        (
            case.path("scratch").read_dir().unwrap().count(),
            case.result("m.fit").number("/failed_evaluations")
        ),
        (0, 0.0)
    );
}

#[test]
fn a_library_with_global_state_is_safe_on_threads() {
    let case = Case::new("[parameters]\na = {value = 1}\n[[experiment]]\nlibrary = 'g.so:f'");
    case.write("g.c", "#include <unistd.h>\nvolatile double kept;\nint f(double *p, long n, double *out, long m) { kept = *p; usleep(20); *out = -kept*kept; return 0; }");
    case.run("cc -shared -fPIC -o g.so g.c").exits(0);
    case.fit("--parallel=4 --steps=50").is_same_as(&case.fit("--steps=50"));
}

#[test]
fn a_changed_script_or_a_changed_value_is_a_changed_model() {
    let case = Case::new("[parameters]\na = {value = 1}\n[[experiment]]\npython = 'm.py:f'");
    case.write("m.py", "from part import WIDTH\ncentre = float(open('centre').read())\ndef f(a): return -(a - centre)**2 / WIDTH");
    case.write("part.py", "WIDTH = 2").write("centre", "1.5");
    let line = "fitmpi m.toml --steps=1e9";
    let run_and_stop = || {
        let mut live = case.start(line);
        assert!(live.wait_for("sampling"));
        live.signal("USR1");
        live.finish().exits(75)
    };
    run_and_stop();
    for (file, old, new, name) in [
        ("m.py", "-(a", "- (a", "the file m.py"),
        ("part.py", "= 2", "= 3", "the file part.py"),
        ("centre", "1.5", "1.501", "value at a stored point"),
    ] {
        case.edit(file, old, new);
        case.run(line).exits(2).says(name);
        case.edit(file, new, old);
    }
    run_and_stop().says("resuming");
}

fn agrees_with_bumps_and_fits(script: &str, arguments: &str, options: &str) -> (Case, crate::case::Fit) {
    let case = Case::example("decay", "expression.toml");
    case.write("m.py", script).write(
        "theirs.py",
        "import sys, numpy\nfrom bumps.fitproblem import load_problem\nnumpy.random.seed(1)\nproblem = load_problem('m.py', args=sys.argv[2:])\n\
         best = [float(line.split()[-1]) for line in open('m.fit/m.par')]\n\
         assert [line.rsplit(' ', 1)[0] for line in open('m.fit/m.par')] == problem.labels()\n\
         print(f'start={problem.nllf(problem.getp())} best={problem.nllf(numpy.array(best))}')",
    );
    let ours = case.run(&format!("fitmpi m.py {arguments} --chisq")).exits(0);
    case.run(&format!("mpirun -n 2 fitmpi m.py {arguments} --seed=1 {options}")).exits(0);
    let (theirs, fit) =
        (case.run(&format!("python theirs.py - {arguments}")).exits(0), case.result("m.fit").converged());
    assert_close(ours.last("nllf"), theirs.last("start"), 1e-10);
    assert_close(fit.number("/best/nllf"), theirs.last("best"), 1e-10);
    assert!(fit.number("/best/chisq") < 1.6);
    (case, fit)
}

#[test]
fn a_bumps_curve_with_unseeded_data_and_arguments() {
    let script = "import sys, numpy as np\nfrom bumps.names import *\nprint('loading')\nx = np.linspace(0, 1, int(sys.argv[1]))\n\
                  M = Curve(lambda x, m, b: m*x + b, x, 3*x + 0.1*np.random.randn(len(x)), 0.1 + 0*x, m=1, b=1)\n\
                  M.m.range(0, 9)\nM.b.dev(2)\nproblem = FitProblem(M)";
    let (case, fit) = agrees_with_bumps_and_fits(script, "50", "");
    assert!((fit.of("m", "mean") - 3.0).abs() < 0.3 && case.read("m.fit/theory-1.csv").lines().count() == 51);
}

#[test]
fn a_bumps_problem_of_several_models_and_its_twin_in_toml() {
    let script = "import numpy as np\nfrom bumps.names import *\nfrom decay import decay\nx, y, dy = np.loadtxt('decay.csv', delimiter=',', skiprows=1).T\n\
                  A, B = (Curve(decay, x, y, dy, amplitude=a, rate=0.5, background=1.0) for a in (4, 6))\nB.rate = A.rate\nA.rate.dev(0.3, mean=0.7)\n\
                  A.amplitude.pmp(50)\nB.amplitude.pm(2.345)\nproblem = FitProblem([A, B], weights=[1, 0.5], constraints=[A.amplitude < B.amplitude])";
    let (case, fit) = agrees_with_bumps_and_fits(script, "", "");
    let [first, second] = ["amplitude", "amplitude #2"].map(|name| fit.draws[name].concat());
    assert!(first.iter().zip(second).all(|(first, second)| *first <= second));
    let experiment =
        |own: &str| format!("[[experiment]]\ndata = 'decay.csv'\ntheory = 'a*exp(-rate*x) + 1'\n{own}\n");
    let experiments = [
        experiment("parameters.a = {value = 4, pmp = 50}"),
        experiment("weight = 0.5\nparameters.a = {value = 6, pm = 2.345}"),
    ];
    case.write("m.toml", format!("constraints = ['`1.a` < `2.a`']\n[parameters]\nrate = {{value = 0.5, prior = 'normal(0.7, 0.3)'}}\n{}", experiments.concat()));
    let [ours, theirs] = ["m.toml", "m.py"]
        .map(|model| case.run(&format!("fitmpi {model} --chisq")).exits(0).says("[3.6, 8.4]"));
    ["nllf", "chisq"].iter().for_each(|name| assert_close(ours.last(name), theirs.last(name), 1e-10));
    case.write("chisq.py", "from bumps.fitproblem import load_problem\nprint(f'chisq={load_problem(\"m.py\", args=[]).chisq()}')");
    assert_close(ours.last("chisq"), case.run("python chisq.py").exits(0).last("chisq"), 1e-10);
}

#[test]
fn a_sasmodels_script() {
    let script = "import numpy as np\nfrom bumps.names import *\nfrom sasmodels.core import load_model\nfrom sasmodels.data import empty_data1D\n\
                  from sasmodels.bumps_model import Model, Experiment\n\
                  model = Model(load_model('sphere', dtype='double'), radius=50, scale=0.01, background=0.1)\n\
                  M = Experiment(data=empty_data1D(np.logspace(-2.3, -0.8, 80), resolution=0.05), model=model)\nM.simulate_data(noise=3)\n\
                  model.radius.value = 47\nmodel.radius.range(30, 70)\nmodel.scale.range(0, 0.1)\nproblem = FitProblem(M)";
    assert_close(agrees_with_bumps_and_fits(script, "", "--fit=lm").1.of("radius", "best"), 50.0, 0.02);
}

#[test]
fn a_refl1d_script() {
    let script = "import numpy as np\nfrom refl1d.names import *\nsample = silicon(0, 5) | Material('Ni')(100, 5) | air\n\
                  M = Experiment(probe=NeutronProbe(T=np.linspace(0.1, 3, 80), dT=0.01, L=4.75, dL=0.05), sample=sample)\nM.simulate_data(5)\n\
                  sample[1].thickness.value = 97\nsample[1].thickness.range(80, 120)\nsample[1].interface.range(0, 20)\nproblem = FitProblem(M)";
    assert_close(
        agrees_with_bumps_and_fits(script, "", "--fit=lm").1.of("Ni thickness", "best"),
        100.0,
        0.02,
    );
}
