//! Every option of a fit, stated once for the command line, the `[fit]` table and the library.

use crate::error::Result;
use crate::text::{did_you_mean, exact, list};

use Effect::{Passes, Shapes, Steers};
use Kind::{Choice, Count, OptionalCount, OptionalPath, Path, Real, Switch, Time};

pub const FITTERS: [&str; 11] =
    ["dream", "pt", "anneal", "de", "amoeba", "lm", "newton", "ps", "rl", "snobfit", "powell"];
const ALL: &[&str] = &FITTERS;
/// The fitters that move chains.
pub const SAMPLERS: &[&str] = FITTERS.split_at(3).0;
const OPTIMISERS: &[&str] = FITTERS.split_at(3).1;
const DREAM: &[&str] = &["dream", "anneal"];

pub enum Kind {
    Switch,
    /// A whole number, which may be written as 1e5.
    Count(u64, u64),
    /// A count whose value may be left out.
    OptionalCount(u64, u64),
    /// A number above the first and no greater than the second.
    Real(f64, f64),
    Choice(&'static [&'static str]),
    /// With the seconds in a bare number, if one is allowed.
    Time(Option<f64>),
    Path,
    OptionalPath,
    Noise,
}

/// What a change in an option means for a run that is in the store.
#[derive(PartialEq)]
pub enum Effect {
    /// It is another run.
    Shapes,
    /// The run goes on with the new value. `--resume` recalls the old one.
    Steers,
    /// It belongs to one launch.
    Passes,
}

pub struct Spec {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub kind: Kind,
    pub effect: Effect,
    pub fitters: &'static [&'static str],
    pub default: Option<&'static str>,
    pub help: &'static str,
}

const fn spec(
    name: &'static str,
    kind: Kind,
    effect: Effect,
    fitters: &'static [&'static str],
    help: &'static str,
) -> Spec {
    Spec { name, aliases: &[], kind, effect, fitters, default: None, help }
}

impl Spec {
    /// A fitter that a Rust program supplies takes the options that all take.
    pub fn applies_to(&self, fit: &str) -> bool {
        self.fitters == ALL || self.fitters.contains(&fit)
    }

    const fn or(self, default: &'static str) -> Spec {
        Spec { default: Some(default), ..self }
    }

    const fn alias(self, aliases: &'static [&'static str]) -> Spec {
        Spec { aliases, ..self }
    }
}

/// The lower limit of a `Real` that may be zero.
const FROM_ZERO: f64 = -f64::MIN_POSITIVE;
const MANY: u64 = 1_000_000_000_000;
pub const MOST_CHAINS: u64 = 100_000;

/// By the heading under which `--help` lists them.
#[rustfmt::skip]
pub const GROUPS: &[(&str, &[Spec])] = &[
    ("Running", &[
        spec("fit", Choice(ALL), Shapes, ALL, "The fitter").or("dream"),
        spec("seed", Count(0, u64::MAX), Shapes, ALL, "Fixes every draw [default: drawn, printed and stored]"),
        spec("store", Path, Passes, ALL, "Where results go [default: STEM.fit]").alias(&["export"]),
        spec("resume", OptionalPath, Passes, ALL, "Insist on continuing a run, with its settings; =DIR continues DIR's run into --store"),
        spec("overwrite", Switch, Passes, ALL, "Start afresh, removing only files that fitmpi wrote"),
        spec("time", Time(Some(3600.0)), Passes, ALL, "Limit for this launch: 90s, 30m, 2h, HH:MM:SS, D-HH:MM:SS, or hours"),
        spec("voc", Path, Steers, ALL, "Take options, bounds and starts from a Vensim control file"),
        spec("checkpoint", Time(None), Steers, ALL, "Time between checkpoints, with a unit").or("5m"),
        spec("parallel", OptionalCount(0, 4096), Passes, ALL, "Threads in each process [default: all usable cores without MPI, one under it]"),
    ]),
    ("How long to run", &[
        spec("ess", Count(1, MANY), Steers, SAMPLERS, "Sample to this effective sample size, and on until R-hat passes").or("2000"),
        spec("steps", Count(1, MANY), Steers, ALL, "Steps of each chain to keep; or an optimiser's most iterations"),
        spec("samples", Count(1, MANY), Steers, SAMPLERS, "Chains x steps"),
        spec("limit", Count(0, MANY), Steers, DREAM, "The most calls of the model in all; 0 runs until stopped"),
        spec("max-steps", Count(1, MANY), Steers, SAMPLERS, "Give up on --ess after this many kept steps"),
        spec("burn", Count(0, MANY), Shapes, SAMPLERS, "Steps of each chain to discard [default: until the chains have settled]"),
        spec("burn-calls", Count(0, MANY), Shapes, DREAM, "The length of burn-in, in calls of the model"),
        spec("thin", Count(1, 1_000_000), Shapes, SAMPLERS, "Store every Nth step").or("1"),
    ]),
    ("Sampling", &[
        spec("chains", Count(4, MOST_CHAINS), Shapes, SAMPLERS, "Chains, for pt at each temperature [default: 64; 32 for pt]"),
        spec("pop", Real(-1e5, 1e5), Shapes, &["dream", "pt", "anneal", "de", "ps", "rl", "snobfit"], "Chains or members per parameter; if negative, in all"),
        spec("init", Choice(&["auto", "eps", "lhs", "cov", "random", "rand", "hybrid"]), Shapes, SAMPLERS, "Where the chains start; auto is lhs for anneal, and hybrid with --payoff-mcmc").or("auto"),
        spec("proposals", Choice(&["auto", "classic"]), Shapes, SAMPLERS, "With learned moves, or differential evolution and snooker only").or("auto"),
        spec("outliers", Choice(&["iqr", "grubbs", "mahal", "none"]), Shapes, DREAM, "Replace chains that lie far below the rest, during burn-in").or("iqr"),
        spec("alpha", Real(FROM_ZERO, 0.9), Shapes, SAMPLERS, "Burn-in goes on while a drift is significant at this level").or("0.05"),
        spec("trim", Switch, Shapes, SAMPLERS, "Discard kept draws that turn out to be burn-in").or("true"),
        spec("nT", Count(2, 1000), Shapes, &["pt"], "Temperatures").or("20"),
        spec("Tmin", Real(0.0, 1.0), Shapes, &["pt"], "Lowest temperature; T = 1 is always on the ladder").or("1"),
        spec("Tmax", Real(1.0, 1e100), Shapes, &["pt"], "Highest temperature short of the prior [default: adapted; 300 with an improper prior]"),
    ]),
    ("DREAM's moves, set by hand", &[
        spec("gamma", Real(FROM_ZERO, 1e6), Shapes, DREAM, "A factor on the usual length of a difference move [default: adapted]"),
        spec("stretch", Real(FROM_ZERO, 1e6), Shapes, DREAM, "Multiplicative noise: the largest share by which a move is stretched [default: 0.05]"),
        spec("jitter", Real(FROM_ZERO, 1e100), Shapes, DREAM, "Additive noise: its standard deviation, in the parameters' units [default: negligible]"),
        spec("pairs", Count(0, 1000), Shapes, DREAM, "Differences in a move; 0 is a random walk of --jitter [default: 1 to 3]"),
        spec("subspace-rate", Real(FROM_ZERO, 1.0), Shapes, DREAM, "The share of moves that change only some parameters [default: adapted]"),
        spec("jump-rate", Real(FROM_ZERO, 1.0), Shapes, DREAM, "The share of moves that take a whole difference, to jump between modes [default: 0.1]"),
        spec("snooker-rate", Real(FROM_ZERO, 1.0), Shapes, DREAM, "The share of snooker moves [default: 0.1]"),
        spec("outlier-rate", Real(FROM_ZERO, 1.0), Shapes, DREAM, "The share of burn-in's steps after which outlier chains are replaced [default: at each review]"),
    ]),
    ("Annealing", &[
        spec("schedule", Choice(&["geometric", "logarithmic", "linear", "none"]), Shapes, &["anneal"], "How the temperature falls").or("geometric"),
        spec("temperature", Real(0.0, 1e100), Shapes, &["anneal"], "The first temperature [default: from the scatter of the first chains]"),
        spec("floor", Real(FROM_ZERO, 1e100), Shapes, &["anneal"], "The last temperature; at 1 the chains go on to sample").or("1e-8"),
        spec("cooling", Real(0.0, 1e15), Shapes, &["anneal"], "Calls in which to cool by a factor of e, or linearly to the floor [default: grows with the parameters]"),
    ]),
    ("Payoff", &[
        spec("payoff", Choice(&["log", "likelihood"]), Shapes, ALL, "Whether the model gives the likelihood's logarithm, or the likelihood itself").or("log"),
        spec("payoff-mcmc", Real(0.0, 1e100), Shapes, &["dream"], "Climb with Powell, sample around the optimum, and list the points within this of it"),
        spec("payoff-value", Real(0.0, 1e100), Shapes, OPTIMISERS, "Find how far each parameter alone must move to raise the nllf by this"),
        spec("record", Choice(&["all", "new"]), Shapes, DREAM, "List the chains' points in STEM-points.csv"),
    ]),
    ("Optimising", &[
        spec("ftol", Real(0.0, 1e100), Shapes, OPTIMISERS, "Stop when the nllf changes by less than this"),
        spec("xtol", Real(0.0, 1.0), Shapes, OPTIMISERS, "Stop when the parameters change by less than this share"),
        spec("starts", Count(1, 100_000), Shapes, OPTIMISERS, "Starts, run side by side").or("1"),
        spec("keep_best", Switch, Shapes, OPTIMISERS, "Make later starts near the best point so far"),
        spec("jump", Real(FROM_ZERO, 1.0), Shapes, OPTIMISERS, "How near, as a share of each range; 0 is anywhere"),
        spec("radius", Real(0.0, 1.0), Shapes, &["amoeba"], "Size of the first simplex, as a share of each range").or("0.15"),
        spec("CR", Real(FROM_ZERO, 1.0), Shapes, &["de"], "Crossover ratio [default: adapted]"),
        spec("F", Real(0.0, 2.0), Shapes, &["de"], "Scale of the difference vector [default: adapted]"),
        spec("resynth", Count(0, 1_000_000), Shapes, OPTIMISERS, "Refit so many resynthesised data sets, into STEM.rsy").or("0"),
    ]),
    ("The start and the data", &[
        spec("pars", Path, Shapes, ALL, "Start from the values in a .par file"),
        spec("shake", Switch, Shapes, ALL, "Start from a random point of the prior"),
        spec("simulate", Switch, Shapes, ALL, "Fit data simulated at the starting point"),
        spec("simrandom", Switch, Shapes, ALL, "Fit data simulated at a random point"),
        spec("noise", Kind::Noise, Shapes, ALL, "Simulated noise: a percentage, or `data` for the data's own").or("5"),
    ]),
    ("Results", &[
        spec("err", Switch, Steers, ALL, "Show standard deviations, as fitmpi always does"),
        spec("cov", Switch, Steers, ALL, "Print the covariance matrix, and add it to summary.json"),
        spec("entropy", Switch, Steers, ALL, "Estimate the posterior's entropy, in bits"),
        spec("plot", Choice(&["auto", "linear", "log", "logx", "logy", "loglog", "residuals"]), Steers, ALL, "The axes on which data are plotted").or("auto").alias(&["view"]),
        spec("no-plots", Switch, Passes, ALL, "Skip report.html and the plots; `fitmpi report` makes them later"),
        spec("stepmon", Switch, Steers, ALL, "Log every point that is evaluated, in STEM.log"),
        spec("profile", Switch, Steers, ALL, "Show the time taken by each experiment and phase").alias(&["profiler"]),
    ]),
    ("Instead of fitting", &[
        spec("chisq", Switch, Passes, ALL, "Print the model, and its chisq and nllf"),
        spec("preview", Switch, Passes, ALL, "Write the theory files and a plot for the starting point"),
        spec("time_model", Switch, Passes, ALL, "Time the model, and say how many ranks will pay").alias(&["timer"]),
    ]),
];

/// Options that say the same thing in different ways, so that a later one replaces all the others.
pub const RIVALS: [&[&str]; 4] = [
    &["steps", "samples", "ess", "limit"],
    &["burn", "burn-calls"],
    &["chains", "pop"],
    &["simulate", "simrandom"],
];

pub fn specs() -> impl Iterator<Item = &'static Spec> {
    GROUPS.iter().flat_map(|(_, specs)| specs.iter())
}

pub fn find(name: &str) -> Option<&'static Spec> {
    let is_same = |known: &&str| known.replace('-', "_") == name.replace('-', "_");
    specs().find(|spec| is_same(&spec.name) || spec.aliases.iter().any(is_same))
}

impl Kind {
    /// The value in one spelling, so that equal values compare equal.
    pub fn normalise(&self, text: &str) -> Result<String, String> {
        let real = text.trim().parse::<f64>().ok().filter(|value| value.is_finite());
        match *self {
            Switch => match text.to_lowercase().as_str() {
                "" | "true" | "yes" | "on" | "1" => Ok("true".into()),
                "false" | "no" | "off" | "0" => Ok("false".into()),
                _ => Err("it is true or false".into()),
            },
            OptionalCount(..) if matches!(text, "" | "true") => Ok("0".into()),
            OptionalCount(..) if text == "false" => Ok("1".into()),
            Count(low, high) | OptionalCount(low, high) => {
                let whole = || {
                    real.filter(|value| value.fract() == 0.0 && (0.0..9e15).contains(value))
                        .map(|value| value as u64)
                };
                let count =
                    text.trim().parse().ok().or_else(whole).filter(|count| (low..=high).contains(count));
                count
                    .map(|count| count.to_string())
                    .ok_or(format!("it is a whole number from {low} to {high}"))
            }
            Real(low, high) => {
                real.filter(|&value| low < value && value <= high).map(exact).ok_or_else(|| match low {
                    FROM_ZERO => format!("it is a number from 0 to {}", exact(high)),
                    _ => format!("it is a number above {} and at most {}", exact(low), exact(high)),
                })
            }
            Choice(choices) if choices.contains(&text) => {
                Ok(if text == "rand" { "random" } else { text }.into())
            }
            Choice(choices) => {
                Err(format!("it is one of {}{}", list(choices), did_you_mean(text, choices.iter().copied())))
            }
            Time(bare) => crate::duration::parse(text, bare).map(|seconds| format!("{seconds}s")),
            Path if text.is_empty() => Err("it needs a path".into()),
            OptionalPath if text == "true" => Ok(String::new()),
            Path | OptionalPath => Ok(text.into()),
            Kind::Noise if text == "data" => Ok(text.into()),
            Kind::Noise => real
                .filter(|&percent| percent > 0.0)
                .map(exact)
                .ok_or("it is a percentage above zero, or `data`".into()),
        }
    }
}
