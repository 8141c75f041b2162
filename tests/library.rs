//! Several fits in one process. This is a program of its own, as it raises signals.

use std::sync::atomic::{AtomicUsize, Ordering};

use fitmpi::{Job, Model, Options, Parameter};

#[test]
fn a_signal_stops_one_fit_and_not_the_next() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let model = Model::new("m", |p| {
        if CALLS.fetch_add(1, Ordering::Relaxed) == 500 {
            signal_hook::low_level::raise(signal_hook::consts::SIGUSR1).unwrap();
        }
        -0.5 * p[0] * p[0]
    })
    .parameter(Parameter::new("a", 1.0).range(-10.0, 10.0));
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().with("seed", 1).unwrap().with("store", folder.path().display()).unwrap();
    let mut job = Job::start().unwrap();
    assert_eq!(job.fit(&model, &options).unwrap().unwrap().status, "stopped");
    assert!(job.fit(&model, &options).unwrap().unwrap().converged);
}
