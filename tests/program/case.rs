//! A folder with a model in it, and ways to run fitmpi there and to read what it wrote.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const FITMPI: &str = env!("CARGO_BIN_EXE_fitmpi");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// The suite makes about a thousand statistical checks. With errors from 32 or 64 chains, a sound
/// program fails one of them with about one set of seeds in thirty.
pub const MOST_ERRORS: f64 = 4.5;
/// Only so that a hang fails the test; nothing is timed.
const PATIENCE: Duration = Duration::from_secs(300);

pub struct Case(tempfile::TempDir);

pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Run {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Run {
        assert!(
            self.out.contains(text) || self.err.contains(text),
            "no {text:?} in\n{}\n{}",
            self.out,
            self.err
        );
        self
    }

    /// The number after `name=` on the last line.
    pub fn last(&self, name: &str) -> f64 {
        let line = self.out.lines().last().unwrap();
        line.split(' ')
            .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
            .unwrap_or_else(|| panic!("no {name} in {line}"))
    }
}

/// A launch whose output goes to files, so that no pipe can hold it up.
pub struct Live {
    pub child: Child,
    logs: [tempfile::NamedTempFile; 2],
}

impl Live {
    pub fn start(mut command: Command) -> Live {
        let logs = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
        command.stdin(Stdio::null()).stdout(logs[0].reopen().unwrap()).stderr(logs[1].reopen().unwrap());
        Live { child: command.spawn().unwrap(), logs }
    }

    fn log(&self, which: usize) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.logs[which]).unwrap()).into()
    }

    /// Waits for the text, and says whether it came before the end.
    pub fn wait_for(&mut self, text: &str) -> bool {
        wait_until(|| self.log(1).contains(text) || self.child.try_wait().unwrap().is_some());
        self.log(1).contains(text)
    }

    pub fn signal(&self, name: &str) {
        signal(self.child.id(), name);
    }

    pub fn finish(mut self) -> Run {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        Run { code: self.child.wait().unwrap().code(), out: self.log(0), err: self.log(1) }
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

pub fn signal(process: u32, name: &str) {
    Command::new("sh")
        .args(["-c", &format!("kill -s {name} {process}")])
        .stderr(Stdio::null())
        .status()
        .unwrap();
}

/// The processes below this one, each after its parent.
pub fn descendants(process: u32) -> Vec<u32> {
    let parent = |id: u32| {
        std::fs::read_to_string(format!("/proc/{id}/stat"))
            .ok()?
            .rsplit_once(") ")?
            .1
            .split(' ')
            .nth(1)?
            .parse()
            .ok()
    };
    let all = std::fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    all.filter(|&id| parent(id) == Some(process))
        .flat_map(|child| [vec![child], descendants(child)].concat())
        .collect()
}

/// The process of one rank of a launch.
pub fn rank_process(launch: &Live, rank: usize) -> u32 {
    let is_rank = |process: &u32| {
        let variables = std::fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
        let wanted = ["OMPI_COMM_WORLD_RANK", "PMI_RANK"].map(|name| format!("{name}={rank}"));
        variables.split(|&byte| byte == 0).any(|line| wanted.iter().any(|wanted| line == wanted.as_bytes()))
    };
    descendants(launch.child.id()).into_iter().find(is_rank).unwrap()
}

pub fn is_alive(process: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{process}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "waited in vain");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn example(name: &str) -> String {
    Path::new(FITMPI).with_file_name("examples").join(name).display().to_string()
}

impl Case {
    pub fn new(model: &str) -> Case {
        let case = Case(tempfile::tempdir().unwrap());
        case.write("m.toml", model);
        case
    }

    /// A model with these parameters and this log-likelihood.
    pub fn logp(parameters: &str, logp: &str) -> Case {
        Case::new(&format!("[parameters]\n{parameters}\n[[experiment]]\nlogp = '{logp}'"))
    }

    /// A copy of a folder of `examples`, with one of its models as `m.toml`.
    pub fn example(folder: &str, model: &str) -> Case {
        Case::copy(&Path::new(ROOT).join("examples").join(folder), model)
    }

    /// A copy of a folder of `tests/cases`.
    pub fn kept(name: &str) -> Case {
        Case::copy(&Path::new(ROOT).join("tests/cases").join(name), "model.toml")
    }

    pub fn copy(folder: &Path, model: &str) -> Case {
        let case = Case::new(&std::fs::read_to_string(folder.join(model)).unwrap());
        for file in folder.read_dir().unwrap().flatten().filter(|file| file.path().is_file()) {
            std::fs::copy(file.path(), case.0.path().join(file.file_name())).unwrap();
        }
        case
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> &Case {
        std::fs::write(self.path(name), text).unwrap();
        self
    }

    pub fn write_script(&self, name: &str, body: &str) -> &Case {
        // Another process writes it, since a child that another test is starting might hold it open.
        let mut command = self.command(r##"sh -c 'printf "#!/bin/sh\n%s\n" "$1" >"$0" && chmod +x "$0"'"##);
        assert!(command.args([name, body]).status().unwrap().success());
        self
    }

    /// Builds `m.so` from C, which may use `math.h` and `size_t`.
    pub fn compile(&self, source: &str) -> &Case {
        self.write("m.c", format!("#include <math.h>\n#include <stddef.h>\n{source}"));
        self.run("cc -O2 -shared -fPIC -o m.so m.c -lm").exits(0);
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        assert!(self.read(name).contains(old));
        self.write(name, self.read(name).replace(old, new));
    }

    /// A shell-like line in which `fitmpi` is the program under test, `mpirun` has what it needs to
    /// run many ranks on few cores, and `python` has the outside packages.
    pub fn command(&self, line: &str) -> Command {
        let setting = |name: &str, default: &str| std::env::var(name).unwrap_or(default.into());
        let expand = |word: String| match word.as_str() {
            "fitmpi" => vec![FITMPI.into()],
            "mpirun" => {
                shlex::split(&setting("FITMPI_TEST_MPIRUN", "mpirun --oversubscribe --bind-to none")).unwrap()
            }
            "python" => vec![setting("FITMPI_PYTHON", "python3")],
            _ => vec![word],
        };
        let words: Vec<String> = shlex::split(line).unwrap().into_iter().flat_map(expand).collect();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(self.0.path()).env_remove("SLURM_JOB_ID");
        command.env("OMPI_ALLOW_RUN_AS_ROOT", "1").env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1");
        // Launchers that share a folder for their sessions remove it under each other.
        let sessions = Path::new(env!("CARGO_TARGET_TMPDIR"))
            .join(std::thread::current().name().unwrap().replace(':', "-"));
        command.env("OMPI_MCA_orte_tmpdir_base", sessions);
        command.env("OMPI_MCA_btl", "self,vader").env("OMPI_MCA_odls_base_sigkill_timeout", "0");
        command
    }

    pub fn start(&self, line: &str) -> Live {
        Live::start(self.command(line))
    }

    pub fn run(&self, line: &str) -> Run {
        self.start(line).finish()
    }

    /// Fits `m.toml` afresh, with seed 1 unless the options give another.
    #[track_caller]
    pub fn fit(&self, options: &str) -> Fit {
        self.run(&format!("fitmpi m.toml --overwrite --seed=1 --parallel=1 --no-plots {options}")).exits(0);
        self.result("m.fit")
    }

    pub fn summary(&self, store: &str) -> Value {
        serde_json::from_str(&self.read(&format!("{store}/summary.json"))).unwrap()
    }

    pub fn result(&self, store: &str) -> Fit {
        let mut draws = BTreeMap::new();
        // Without locks, since a child that another test is starting may share the descriptor for a moment.
        if let Ok(file) = hdf5::File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .open(self.path(store).join("posterior.nc"))
        {
            for dataset in ["posterior", "sample_stats"]
                .iter()
                .flat_map(|group| file.group(group).unwrap().datasets().unwrap())
                .filter(|set| set.ndim() == 2)
            {
                let chains =
                    dataset.read_raw().unwrap().chunks(dataset.shape()[1]).map(<[f64]>::to_vec).collect();
                draws.insert(dataset.name().rsplit('/').next().unwrap().to_owned(), chains);
            }
        }
        Fit { summary: self.summary(store), draws }
    }
}

pub struct Fit {
    pub summary: Value,
    /// By name, chain and draw.
    pub draws: BTreeMap<String, Vec<Vec<f64>>>,
}

impl Fit {
    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        self.summary
            .pointer(path)
            .and_then(Value::as_f64)
            .unwrap_or_else(|| panic!("no {path} in {:#}", self.summary))
    }

    #[track_caller]
    pub fn of(&self, parameter: &str, field: &str) -> f64 {
        self.number(&format!("/parameters/{parameter}/{field}"))
    }

    #[track_caller]
    pub fn converged(self) -> Fit {
        assert_eq!(self.summary["converged"], true, "{:#}", self.summary["warnings"]);
        self
    }

    #[track_caller]
    fn lists(&self, key: &str, text: &str) -> &Fit {
        assert!(self.summary[key].to_string().contains(text), "no {text:?} in {:#}", self.summary[key]);
        self
    }

    #[track_caller]
    pub fn warns(&self, text: &str) -> &Fit {
        self.lists("warnings", text)
    }

    #[track_caller]
    pub fn notes(&self, text: &str) -> &Fit {
        self.lists("notes", text)
    }

    #[track_caller]
    pub fn has_no_warning(&self) -> &Fit {
        assert_eq!(self.summary["warnings"].to_string(), "[]");
        self
    }

    /// The mean of `f`, and its Monte Carlo error from the scatter of the chains.
    pub fn mean(&self, name: &str, f: impl Fn(f64) -> f64) -> (f64, f64) {
        let means: Vec<f64> = self.draws[name]
            .iter()
            .map(|chain| chain.iter().map(|&x| f(x)).sum::<f64>() / chain.len() as f64)
            .collect();
        let (count, mean) = (means.len() as f64, means.iter().sum::<f64>() / means.len() as f64);
        (mean, (means.iter().map(|one| (one - mean).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt())
    }

    #[track_caller]
    pub fn expect(&self, name: &str, f: impl Fn(f64) -> f64, exact: f64) -> &Fit {
        let (mean, error) = self.mean(name, f);
        assert!((mean - exact).abs() <= MOST_ERRORS * error, "{name}: {mean} +- {error}, not {exact}");
        self
    }

    #[track_caller]
    pub fn expect_moments(&self, name: &str, mean: f64, sd: f64) -> &Fit {
        self.expect(name, |x| x, mean).expect(name, |x| (x - mean).powi(2), sd * sd)
    }

    #[track_caller]
    pub fn expect_share_below(&self, name: &str, edge: f64, share: f64) -> &Fit {
        self.expect(name, |x| f64::from(x < edge), share)
    }

    /// The mean, the sd, and the 1% and 99% quantiles.
    #[track_caller]
    pub fn expect_normal(&self, name: &str, mean: f64, sd: f64) -> &Fit {
        const Z: f64 = 2.326_347_874;
        self.expect_moments(name, mean, sd).expect_share_below(name, mean - Z * sd, 0.01).expect_share_below(
            name,
            mean + Z * sd,
            0.99,
        )
    }

    #[track_caller]
    pub fn expect_evidence(&self, exact: f64, within: f64) -> &Fit {
        let (value, error) = (self.number("/log_evidence/value"), self.number("/log_evidence/error"));
        assert!(
            (value - exact).abs() < within.min(MOST_ERRORS * error),
            "log evidence {value} +- {error}, not {exact}"
        );
        self
    }

    /// The draws, the best point and the evidence, to the last bit.
    #[track_caller]
    pub fn is_same_as(&self, other: &Fit) {
        assert!(self.draws == other.draws, "the draws differ");
        for key in ["parameters", "best", "log_evidence", "converged", "burn_evaluations"] {
            assert_eq!(self.summary[key], other.summary[key], "{key}");
        }
    }
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, share: f64) {
    assert!(
        (found - expected).abs() <= share * expected.abs(),
        "{found} is not within {share} of {expected}"
    );
}
