//! One likelihood beside the same loop in C, built for this processor with fast maths.
//!
//! By itself it times Gauss3, on simulated data with the 250 rows of NIST's. `scripts/bench/formulas.py` gives it
//! files that describe other cases.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

const START: [f64; 8] = [96.0, 0.0096, 80.0, 110.0, 25.0, 74.0, 139.0, 25.0];
const THEORY: &str = "b[1]*exp(-b[2]*x) + b[3]*exp(-(x-b[4])^2/b[5]^2) + b[6]*exp(-(x-b[7])^2/b[8]^2)";
const SIGMA: f64 = 2.5;
const POINTS: usize = 64;

type Loop = unsafe extern "C" fn(*const f64, *const f64, *const f64, usize, f64) -> f64;
type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(serde::Deserialize)]
struct Case {
    name: String,
    model: String,
    c_file: PathBuf,
    start: Vec<f64>,
    /// One column after another.
    x: Vec<f64>,
    y: Vec<f64>,
    sigma: f64,
}

fn gauss3() -> Result<Case> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let data = root.join("examples/peaks/peaks.csv");
    let model = format!(
        "[parameters]\nb = {{value = {START:?}}}\n[[experiment]]\ndata = {data:?}\ntheory = '{THEORY}'\nsigma = {SIGMA}"
    );
    let rows = csv::Reader::from_path(data)?.deserialize().collect::<csv::Result<Vec<(f64, f64, f64)>>>()?;
    let (x, y) = rows.iter().map(|row| (row.0, row.1)).unzip();
    Ok(Case {
        name: "Gauss3".into(),
        model,
        c_file: root.join("benches/likelihood.c"),
        start: START.into(),
        x,
        y,
        sigma: SIGMA,
    })
}

fn microseconds(mut batch: impl FnMut() -> Vec<f64>) -> f64 {
    let began = Instant::now();
    (0..100).for_each(|_| drop(black_box(batch())));
    began.elapsed().as_secs_f64() * 1e6 / (100 * POINTS) as f64
}

fn compare(Case { name, model, c_file, start, x, y, sigma }: Case) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [model_file, object, shared] = ["m.toml", "loop.o", "loop.so"].map(|name| folder.path().join(name));
    std::fs::write(&model_file, model)?;
    let mut ours = fitmpi::bench::log_likelihood(&model_file)?;

    let flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", "-c"];
    let cc = || std::process::Command::new("cc");
    assert!(cc().args(flags).arg(c_file).arg("-o").arg(&object).status()?.success());
    // Linked apart from compiling, or fast maths would turn subnormal numbers off for us too.
    assert!(cc().arg("-shared").arg(&object).args(["-lm", "-o"]).arg(&shared).status()?.success());
    // SAFETY: the library was just built from our own source, whose function has this type.
    let library = unsafe { libloading::Library::new(shared.as_os_str()) }?;
    let in_c = unsafe { library.get::<Loop>(&b"log_likelihood"[..]) }?;
    let theirs = |points: &[f64]| -> Vec<f64> {
        points
            .chunks(start.len())
            .map(|b| unsafe { in_c(b.as_ptr(), x.as_ptr(), y.as_ptr(), y.len(), sigma) })
            .collect()
    };

    let points: Vec<f64> =
        (0..POINTS).flat_map(|point| start.iter().map(move |b| b * (1.0 + 1e-3 * point as f64))).collect();
    assert!(ours(&points).iter().zip(theirs(&points)).all(|(a, b)| (a / b - 1.0).abs() < 1e-11));
    // In turns, so that both meet the same noise.
    let mut rounds: Vec<[f64; 2]> =
        (0..101).map(|_| [microseconds(|| ours(&points)), microseconds(|| theirs(&points))]).collect();
    rounds.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let [fitmpi, c] = rounds[rounds.len() / 2];
    println!("| {name} | {} | {fitmpi:.3} | {c:.3} | {:.2} |", y.len(), fitmpi / c);
    Ok(())
}

fn main() -> Result<()> {
    println!("| problem | rows | fitmpi, us | C, us | ratio |\n| --- | --- | --- | --- | --- |");
    let files: Vec<String> = std::env::args().filter(|word| word.ends_with(".json")).collect();
    if files.is_empty() {
        return compare(gauss3()?);
    }
    files.iter().try_for_each(|file| compare(serde_json::from_slice(&std::fs::read(file)?)?))
}
