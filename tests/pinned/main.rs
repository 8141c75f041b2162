//! Hashes of the draws and results of quick runs, which cover every fitter and every source.
//!
//! They show that a change which should alter no result has altered none. After a change that is
//! meant to, `FITMPI_REPIN=1 cargo test --test pinned` rewrites `hashes.txt`.

#[allow(dead_code)]
#[path = "../program/case.rs"]
mod case;

use case::{Case, ROOT};
use serde_json::Value;
use sha2::{Digest, Sha256};

/// The name of each run, and its command line.
const RUNS: [(&str, &str); 29] = [
    ("dream", "line.toml --cov --entropy"),
    ("learned", "curved.toml --chains=32 --steps=300"),
    ("classic", "curved.toml --proposals=classic --init=lhs --outliers=grubbs --chains=12 --steps=300"),
    ("short-burn", "curved.toml --init=eps --burn=5 --chains=8 --steps=90 --thin=2"),
    ("limit", "curved.toml --limit=9000 --chains=16 --outliers=mahal"),
    ("mirrored", "mirrored.toml --chains=16 --steps=100"),
    ("counts", "counts.toml --chains=16 --steps=100"),
    ("pt", "curved.toml --fit=pt --nT=4 --chains=8 --steps=100"),
    ("anneal", "line.toml --fit=anneal --chains=8 --cooling=200 --record=new"),
    ("anneal-and-sample", "line.toml --fit=anneal --floor=1 --chains=8 --cooling=200 --steps=100"),
    ("control-file", "line.toml --voc=control.voc"),
    ("de", "counts.toml --fit=de"),
    ("amoeba", "curved.toml --fit=amoeba --starts=3 --keep_best"),
    ("lm", "mirrored.toml --fit=lm --resynth=5 --cov --payoff-value=2"),
    ("newton", "curved.toml --fit=newton --cov"),
    ("ps", "line.toml --fit=ps --steps=60"),
    ("rl", "line.toml --fit=rl"),
    ("snobfit", "curved.toml --fit=snobfit --steps=12"),
    ("powell", "curved.toml --fit=powell --shake"),
    ("ode", "ode.toml --chains=8 --steps=50 --emulate=off"),
    ("scattering", "scattering.toml --simulate --chains=8 --steps=50 --emulate=off"),
    ("python", "python.toml --chains=8 --steps=50 --emulate=off"),
    ("bumps", "script.py --chains=8 --steps=50 --emulate=off"),
    ("library", "library.toml --chains=8 --steps=50 --emulate=off"),
    ("command", "command.toml --chains=8 --steps=50 --emulate=off"),
    ("rust", "rust_likelihood --chains=8 --steps=50 --emulate=off"),
    ("emulated", "library.toml --chains=8 --steps=50"),
    ("approximate", "curved.toml --fit=emulator  --chains=8 --steps=50"),
    ("own-fitter", "own_fitter"),
];

/// Each store of `tests/stores` that the first release left in another state, and what carries it on.
const RESUMED: [(&str, &str); 16] = [
    ("search", "command.toml --steps=50"),
    ("burn-in", "curved.toml --steps=50"),
    ("learned", "curved.toml --steps=200"),
    ("dream", "line.toml --steps=4000"),
    ("pt", "line.toml --steps=2000"),
    ("anneal", "line.toml --steps=300"),
    ("payoff", "line.toml --steps=100"),
    ("de", "line.toml"),
    ("amoeba", "line.toml --steps=999"),
    ("lm", "line.toml --steps=999"),
    ("resynth", "line.toml --cov"),
    ("newton", "line.toml --steps=999"),
    ("ps", "line.toml --steps=30"),
    ("rl", "line.toml --steps=30"),
    ("snobfit", "line.toml --steps=9"),
    ("powell", "line.toml --steps=999"),
];

/// Fields of the summary that depend on the clock or on the release, or that are newer than the hashes.
const UNPINNED: [&str; 5] = ["exact", "seconds", "parallel_efficiency", "sampling_efficiency", "version"];

/// Statistics may use the processor's own instructions, so their last digits are left out.
fn rounded(value: &Value) -> Value {
    match value {
        Value::Number(number) if number.is_f64() => format!("{:.7e}", number.as_f64().unwrap()).into(),
        // Which failure serves as the example depends on the order in which calls come back.
        Value::String(text) => text.split("One was at").next().into(),
        Value::Array(items) => items.iter().map(rounded).collect(),
        Value::Object(fields) => {
            let pinned = fields.iter().filter(|(key, _)| !UNPINNED.contains(&key.as_str()));
            pinned.map(|(key, value)| (key.clone(), rounded(value))).collect()
        }
        other => other.clone(),
    }
}

fn hash(text: &str) -> String {
    Sha256::digest(text)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The hashes of every bit of the draws, of the summary, and of the other tables.
fn hashes(case: &Case, store: &str) -> String {
    let fit = case.result(store);
    let is_table = |name: &String| [".par", ".rsy", ".csv"].iter().any(|ending| name.ends_with(ending));
    let names =
        case.path(store).read_dir().unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let mut tables: Vec<String> =
        names.filter(is_table).map(|name| case.read(&format!("{store}/{name}"))).collect();
    tables.sort();
    [format!("{:?}", fit.draws), rounded(&fit.summary).to_string(), tables.concat()]
        .map(|text| hash(&text))
        .join(" ")
}

#[test]
fn draws_and_results_are_as_they_were_pinned() {
    let case = Case::copy(format!("{ROOT}/tests/pinned/models").as_ref(), "line.toml");
    case.run("cc -O1 -ffp-contract=off -shared -fPIC -o libline.so line.c").exits(0);
    let mut found = String::new();
    for (name, words) in RUNS {
        let options = format!("--seed=1 --parallel=2 --no-plots --store={name}");
        let line = match words.split(' ').next().unwrap() {
            "own_fitter" => format!("{} {}", case::example(words), options.replace("--", "")),
            "rust_likelihood" => format!("{} {options}", case::example(words)),
            _ => format!("fitmpi {words} {options}"),
        };
        case.run(&line).exits(0);
        found += &format!("{} {name}\n", hashes(&case, name));
    }
    for (name, words) in RESUMED {
        let store = format!("resumed-{name}");
        std::fs::create_dir(case.path(&store)).unwrap();
        case.write(
            &format!("{store}/checkpoint.h5"),
            std::fs::read(format!("{ROOT}/tests/stores/1-{name}.h5")).unwrap(),
        );
        case.run(&format!("fitmpi {words} --resume --parallel=2 --no-plots --store={store}"))
            .exits(0)
            .says("resuming");
        found += &format!("{} {store}\n", hashes(&case, &store));
    }

    let path = format!("{ROOT}/tests/pinned/hashes.txt");
    if std::env::var_os("FITMPI_REPIN").is_some() {
        std::fs::write(&path, &found).unwrap();
    }
    let pinned = std::fs::read_to_string(path).unwrap();
    let changed: Vec<&str> = found.lines().filter(|line| !pinned.lines().any(|old| old == *line)).collect();
    assert!(found == pinned, "these draws, summaries or tables have changed:\n{}", changed.join("\n"));
}
