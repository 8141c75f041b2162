//! One Gauss3 likelihood beside the same loop in C, built for this processor with fast maths.
//! The data are simulated, with the 250 rows of NIST's; their values do not affect the time.

use std::hint::black_box;
use std::time::Instant;

const START: [f64; 8] = [96.0, 0.0096, 80.0, 110.0, 25.0, 74.0, 139.0, 25.0];
const THEORY: &str = "b[1]*exp(-b[2]*x) + b[3]*exp(-(x-b[4])^2/b[5]^2) + b[6]*exp(-(x-b[7])^2/b[8]^2)";
const SIGMA: f64 = 2.5;
const POINTS: usize = 64;

type Loop = unsafe extern "C" fn(*const f64, *const f64, *const f64, usize, f64) -> f64;

fn microseconds(mut batch: impl FnMut() -> Vec<f64>) -> f64 {
    let began = Instant::now();
    (0..100).for_each(|_| drop(black_box(batch())));
    began.elapsed().as_secs_f64() * 1e6 / (100 * POINTS) as f64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (folder, root) = (tempfile::tempdir()?, env!("CARGO_MANIFEST_DIR"));
    let (model, shared, data) = (
        folder.path().join("m.toml"),
        folder.path().join("loop.so"),
        format!("{root}/examples/peaks/peaks.csv"),
    );
    let text = format!(
        "[parameters]\nb = {{value = {START:?}}}\n[[experiment]]\ndata = '{data}'\ntheory = '{THEORY}'\nsigma = {SIGMA}"
    );
    std::fs::write(&model, text)?;
    let mut ours = fitmpi::bench::log_likelihood(&model)?;

    // Linked apart from compiling, or fast maths would turn subnormal numbers off for us too.
    let (object, source) = (folder.path().join("loop.o"), format!("{root}/benches/likelihood.c"));
    let cc = || std::process::Command::new("cc");
    assert!(
        cc().args(["-O3", "-march=native", "-ffast-math", "-fPIC", "-c", &source, "-o"])
            .arg(&object)
            .status()?
            .success()
    );
    assert!(cc().arg("-shared").arg(&object).args(["-lm", "-o"]).arg(&shared).status()?.success());
    let rows: Vec<(f64, f64, f64)> = csv::Reader::from_path(data)?.deserialize().collect::<Result<_, _>>()?;
    let (x, y): (Vec<f64>, Vec<f64>) = rows.iter().map(|row| (row.0, row.1)).unzip();
    // SAFETY: the library was just built from our own source, whose function has this type.
    let library = unsafe { libloading::Library::new(shared.as_os_str()) }?;
    let in_c = unsafe { library.get::<Loop>(&b"log_likelihood"[..]) }?;
    let theirs = |points: &[f64]| -> Vec<f64> {
        points
            .chunks(START.len())
            .map(|b| unsafe { in_c(b.as_ptr(), x.as_ptr(), y.as_ptr(), x.len(), SIGMA) })
            .collect()
    };

    let points: Vec<f64> =
        (0..POINTS).flat_map(|point| START.map(|b| b * (1.0 + 1e-3 * point as f64))).collect();
    assert!(ours(&points).iter().zip(theirs(&points)).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
    // In turns, so that both meet the same noise.
    let mut rounds: Vec<[f64; 2]> =
        (0..101).map(|_| [microseconds(|| ours(&points)), microseconds(|| theirs(&points))]).collect();
    rounds.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let [fitmpi, c] = rounds[rounds.len() / 2];
    println!("one Gauss3 likelihood: fitmpi {fitmpi:.2} us, C {c:.2} us, ratio {:.2}", fitmpi / c);
    Ok(())
}
