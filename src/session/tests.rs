use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::*;
use crate::infer::gaussian::{MEAN, SD, log_likelihood};
use crate::{Model, Parameter};

#[derive(Default)]
struct Transcript(Mutex<String>);

impl Observer for Transcript {
    fn note(&self, text: &str) {
        *self.0.lock().unwrap() += &format!("{text}\n");
    }

    fn warn(&self, text: &str) {
        self.note(&format!("warning: {text}"));
    }

    fn progress(&self, status: &Status, _: bool) {
        self.note(&format!("[{}]", status.progress.phase));
    }

    fn progress_ended(&self) {
        self.note("[end]");
    }
}

/// One launch in `folder`, and what its observer heard. The model gets the launch's token too.
fn launch(
    folder: &Path,
    words: &str,
    model: impl Fn(&[f64], &Cancel) -> f64 + Send + Sync + 'static,
) -> (Result<Conclusion>, String) {
    let (cancel, transcript) = (Cancel::default(), Arc::new(Transcript::default()));
    let session =
        Session { cancel: cancel.clone(), observer: transcript.clone(), environment: Environment::default() };
    let parameter = |name| Parameter::new(name, 4.0).range(-30.0, 30.0);
    let model =
        Model::new("m", move |x| model(x, &cancel)).parameter(parameter("a")).parameter(parameter("b"));
    let words = format!("seed=1 no-plots=true parallel=1 {words}");
    let mut pairs = words.split(' ').filter_map(|word| word.split_once('='));
    let options = Options::new().with("store", folder.display()).unwrap();
    let options = pairs.try_fold(options, |options, (name, value)| options.with(name, value)).unwrap();
    let conclusion = session.run(&mut Cluster::alone(), &ModelInput::Native(&model, None), &options);
    (conclusion, transcript.0.lock().unwrap().clone())
}

fn summary(conclusion: Result<Conclusion>) -> Summary {
    let Conclusion::Fitted(summary) = conclusion.unwrap() else { panic!("there was no fit") };
    *summary
}

fn gaussian(x: &[f64], _: &Cancel) -> f64 {
    log_likelihood(x)
}

#[test]
fn a_fit_is_right_and_its_observer_hears_of_each_phase() {
    let folder = tempfile::tempdir().unwrap();
    let (conclusion, heard) = launch(folder.path(), "", gaussian);
    let summary = summary(conclusion);
    assert!(summary.converged);
    for (axis, (_, found)) in summary.parameters.iter().enumerate() {
        assert!((found.mean.unwrap() - MEAN[axis]).abs() < 4.5 * SD[axis] / found.ess_bulk.unwrap().sqrt());
    }
    let places = ["dream with seed 1", "[search]", "[burn-in]", "[sampling]", "[end]"]
        .map(|text| heard.find(text).expect(text));
    assert!(places.is_sorted() && !heard.contains("warning"), "{heard}");
    assert!(launch(folder.path(), "", gaussian).1.contains("holds this fit, finished"));
}

#[test]
fn a_run_that_is_cancelled_again_and_again_ends_with_the_same_answer() {
    let [straight, interrupted] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let words = "chains=8 steps=200";
    let expected = summary(launch(straight.path(), words, gaussian).0);
    let (calls, mut stops) = (Arc::new(AtomicU64::new(0)), 0);
    let found = loop {
        let calls = calls.clone();
        let model = move |x: &[f64], cancel: &Cancel| {
            if calls.fetch_add(1, Ordering::Relaxed) % 500 == 499 {
                cancel.cancel();
            }
            log_likelihood(x)
        };
        match launch(interrupted.path(), words, model) {
            (Ok(Conclusion::Fitted(summary)), _) if summary.is_finished() => break summary,
            (conclusion, heard) => assert!(conclusion.is_ok() && heard.contains("stopped"), "{heard}"),
        }
        stops += 1;
    };
    assert!(stops >= 3, "{stops}");
    assert_eq!(format!("{:?}", found.parameters), format!("{:?}", expected.parameters));
}

#[test]
fn a_model_that_breaks_down_ends_the_run_and_leaves_it_to_be_resumed() {
    let (folder, calls) = (tempfile::tempdir().unwrap(), AtomicU64::new(0));
    let breaking = move |x: &[f64], _: &Cancel| {
        if calls.fetch_add(1, Ordering::Relaxed) < 1500 { log_likelihood(x) } else { f64::NAN }
    };
    let error = launch(folder.path(), "", breaking).0.err().unwrap();
    assert!(matches!(&error, Error::Run(text) if text.contains("fails on nearly every call")), "{error}");
    let (conclusion, heard) = launch(folder.path(), "", gaussian);
    assert!(summary(conclusion).converged && heard.contains("resuming"), "{heard}");
}

#[test]
fn a_limit_on_the_calls_is_kept() {
    let (folder, calls) = (tempfile::tempdir().unwrap(), Arc::new(AtomicU64::new(0)));
    let counted = calls.clone();
    let model = move |x: &[f64], _: &Cancel| (counted.fetch_add(1, Ordering::Relaxed), log_likelihood(x)).1;
    let summary = summary(launch(folder.path(), "limit=3000 chains=8", model).0);
    assert_eq!(summary.evaluations, calls.load(Ordering::Relaxed));
    assert!((2700..=3000).contains(&summary.evaluations), "{}", summary.evaluations);
}

#[test]
fn an_evaluation_or_a_wrong_option_leaves_the_store_alone() {
    let folder = tempfile::tempdir().unwrap();
    let Ok(Conclusion::Evaluated(evaluation)) = launch(folder.path(), "chisq=true", gaussian).0 else {
        panic!("no evaluation")
    };
    assert_eq!(evaluation.reply.score.log_likelihood, log_likelihood(&[4.0, 4.0]));
    assert!(matches!(launch(folder.path(), "fit=lm chains=8", gaussian).0, Err(Error::Input(_))));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
