//! A program that several threads can run at once.

use std::cell::RefCell;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use thread_local::ThreadLocal;

use super::{Machine, Program};

/// Gives each thread that runs it a machine of its own.
#[derive(Default)]
pub struct SharedMachine {
    program: Arc<Program>,
    machines: ThreadLocal<CachePadded<RefCell<Machine>>>,
}

impl SharedMachine {
    pub fn new(program: Program) -> Self {
        SharedMachine { program: Arc::new(program), machines: ThreadLocal::new() }
    }

    /// Lends the outputs to `read`.
    pub fn run<R>(&self, parameters: &[f64], read: impl FnOnce(&[f64]) -> R) -> R {
        let machine = self.machines.get_or(|| RefCell::new(Machine::new(&self.program)).into());
        read(machine.borrow_mut().run(parameters, &[]))
    }
}
