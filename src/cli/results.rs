//! The words of `fitmpi report` and `fitmpi export`.

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use super::arguments::{Request, option, path, texts};
use crate::config::Options;
use crate::config::catalogue::find;
use crate::error::Result;
use crate::results::Filter;

/// The options of a fit that a report takes too.
const SHARED: [&str; 2] = ["plot", "no-plots"];

pub fn commands(store: &Arg) -> [Command; 2] {
    let repeated = |name: &'static str, value: &'static str, help: &'static str| {
        Arg::new(name)
            .long(name)
            .value_name(value)
            .action(ArgAction::Append)
            .allow_hyphen_values(true)
            .help(help)
    };
    let burn = Arg::new("burn").long("burn").value_name("N").value_parser(value_parser!(u64));
    let report = Command::new("report")
        .about("Make the statistics and plots of a finished, stopped or live run, without the model")
        .after_help("With --vars, --select, --derive or --burn, the files go to STORE/filtered.")
        .args([
            store.clone(),
            repeated("vars", "NAMES", "Show only these, as in a,b,theta; * and ? match any letters"),
            repeated("select", "TEST", "Use only the draws that pass, as in \"0.8 < a < 1\""),
            repeated("derive", "FORMULA", "Add a quantity, as in \"total = a + b\""),
            burn.help("Discard this many of each chain's kept steps"),
        ])
        .args(SHARED.into_iter().filter_map(find).map(option));
    let format = Arg::new("format").long("format").value_parser(["csv", "bumps"]).default_value("csv");
    let export = Command::new("export")
        .about("Write the draws for other programs")
        .args([store.clone(), format.help("STEM-draws.csv, or the three .mc.gz files of Bumps")]);
    [report, export]
}

pub fn report(matches: &ArgMatches) -> Result<Request> {
    let filter = Filter {
        burn: matches.get_one("burn").copied().unwrap_or(0),
        derive: texts(matches, "derive"),
        select: texts(matches, "select"),
        vars: texts(matches, "vars"),
    };
    let mut given = SHARED.into_iter().filter_map(|name| Some((name, matches.get_one::<String>(name)?)));
    let options = given.try_fold(Options::new(), |options, (name, value)| options.with(name, value))?;
    Ok(Request::Report { store: path(matches, "STORE"), filter, options })
}
