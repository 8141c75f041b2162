//! The calls that wait for a worker.

use std::collections::{BTreeMap, VecDeque};

use crate::infer::{Call, Task};

/// By priority, lowest first; in order of submission within each.
#[derive(Default)]
pub struct CallQueue {
    by_priority: BTreeMap<u64, VecDeque<Call>>,
    length: usize,
}

impl CallQueue {
    pub fn length(&self) -> usize {
        self.length
    }

    pub fn push(&mut self, call: Call) {
        self.by_priority.entry(call.priority).or_default().push_back(call);
        self.length += 1;
    }

    pub fn next_task(&self) -> Option<Task> {
        self.by_priority.values().next().map(|queue| queue[0].task)
    }

    /// Up to so many calls from the front, all with one task.
    pub fn take(&mut self, most: usize) -> Vec<Call> {
        let mut calls: Vec<Call> = Vec::with_capacity(most);
        while calls.len() < most
            && let Some(mut queue) = self.by_priority.first_entry()
            && calls.first().is_none_or(|first| first.task == queue.get()[0].task)
        {
            calls.extend(queue.get_mut().pop_front());
            if queue.get().is_empty() {
                queue.remove();
            }
        }
        self.length -= calls.len();
        calls
    }

    /// Takes out the calls of this priority or a later one.
    pub fn withdraw(&mut self, priority: u64) -> Vec<Call> {
        let withdrawn: Vec<Call> = self.by_priority.split_off(&priority).into_values().flatten().collect();
        self.length -= withdrawn.len();
        withdrawn
    }
}
