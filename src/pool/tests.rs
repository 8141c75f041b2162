use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::*;
use crate::cancel::Cancel;
use crate::infer::gaussian::log_likelihood;
use crate::infer::{Call, Score, Task};
use crate::{Model, Parameter};

/// Does `work` with a pool of so many threads.
fn with_pool<R>(
    threads: usize,
    model: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
    work: impl FnOnce(&mut Pool) -> R,
) -> R {
    let model =
        Model::new("m", model).parameter(Parameter::new("a", 0.0)).parameter(Parameter::new("b", 0.0));
    let likelihood = model.problem(&[]).unwrap().likelihood;
    let settings = PoolSettings {
        threads,
        worker_timeout: Duration::from_secs(300),
        cancel: Cancel::default(),
        warn: Box::new(|_| ()),
    };
    work(&mut Cluster::alone().pool(&likelihood, settings).unwrap())
}

fn call(id: usize, priority: u64) -> Call {
    Call { priority, ..Call::new(id, Task::Score, vec![id as f64, 1.0]) }
}

fn collect(pool: &mut Pool, count: usize) -> Vec<Finished> {
    let mut finished = Vec::new();
    while finished.len() < count {
        finished.extend(pool.advance(Duration::from_millis(50)).unwrap());
    }
    finished
}

#[test]
fn every_call_comes_back_once_with_its_own_answer() {
    for threads in [1, 5] {
        let mut finished = with_pool(threads, log_likelihood, |pool| {
            (0..2000).for_each(|id| pool.submit(call(id, id as u64 % 7)));
            collect(pool, 2000)
        });
        finished.sort_by_key(|done| done.call.id);
        assert!(finished.iter().map(|done| done.call.id).eq(0..2000));
        assert!(finished.iter().all(|done| done.reply.score.log_likelihood == log_likelihood(&done.call.x)));
    }
}

#[test]
fn calls_start_in_order_of_priority_and_can_be_withdrawn_until_then() {
    let ids = with_pool(1, log_likelihood, |pool| {
        [(0, 5), (1, 9), (2, 1), (3, 5), (4, 8)]
            .into_iter()
            .for_each(|(id, priority)| pool.submit(call(id, priority)));
        assert!(pool.withdraw(8).iter().map(|call| call.id).eq([4, 1]));
        collect(pool, 3).iter().map(|done| done.call.id).collect::<Vec<_>>()
    });
    assert_eq!(ids, [2, 0, 3]);
}

#[test]
fn each_worker_can_be_given_a_call_of_its_own() {
    let names = Arc::new(Mutex::new(Vec::new()));
    let seen = names.clone();
    let model = move |x: &[f64]| {
        seen.lock().unwrap().push(format!("{} {}", x[0], std::thread::current().name().unwrap()));
        0.0
    };
    with_pool(4, model, |pool| {
        pool.submit_to_first(3, |worker| call(worker, 0));
        collect(pool, 3)
    });
    names.lock().unwrap().sort();
    assert_eq!(*names.lock().unwrap(), ["0 worker-0", "1 worker-1", "2 worker-2"]);
}

#[test]
fn a_failure_costs_only_its_own_point() {
    let model = |x: &[f64]| match x[0] {
        3.0 => f64::NAN,
        5.0 => panic!("on purpose"),
        _ => log_likelihood(x),
    };
    let finished = with_pool(2, model, |pool| {
        (0..9).for_each(|id| pool.submit(call(id, 0)));
        collect(pool, 9)
    });
    for Finished { call, reply, .. } in finished {
        let fails = [3, 5].contains(&call.id);
        assert_eq!((reply.failure.is_some(), reply.score == Score::REJECTED), (fails, fails));
    }
}

#[test]
fn a_pool_is_dropped_without_waiting_for_a_call() {
    let (release, wait) = crossbeam_channel::bounded::<()>(0);
    let model = move |_: &[f64]| wait.recv().map_or(0.0, |()| 1.0);
    with_pool(1, model, |pool| {
        pool.submit(call(0, 0));
        assert!(pool.advance(Duration::from_millis(10)).unwrap().is_empty());
    });
    // The call is still waiting, or this would fail.
    release.send(()).unwrap();
}
