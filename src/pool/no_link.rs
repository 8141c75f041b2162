//! Stands in for `link.rs` in a build without MPI, where no link can exist.

use std::sync::Arc;

use super::message::Message;

pub fn mpi_version() -> Option<String> {
    None
}

pub enum Link {}

impl Link {
    pub fn open() -> Option<Link> {
        None
    }

    pub fn rank(&self) -> usize {
        match *self {}
    }

    pub fn size(&self) -> usize {
        match *self {}
    }

    pub fn send(&mut self, _: usize, _: &Message) {
        match *self {}
    }

    pub fn is_sending(&mut self) -> bool {
        match *self {}
    }

    pub fn poll(&mut self) -> Option<(usize, Message)> {
        match *self {}
    }

    pub fn wait(&mut self) -> (usize, Message) {
        match *self {}
    }

    pub fn allows_threads(&self) -> bool {
        match *self {}
    }

    pub fn send_bytes(&mut self, _: usize, _: &Arc<Vec<u8>>) {
        match *self {}
    }

    pub fn receive_bytes(&mut self, _: usize) -> Vec<u8> {
        match *self {}
    }

    pub fn abort(&self, _: u8) -> ! {
        match *self {}
    }

    pub fn abort_at_exit(self) {
        match self {}
    }
}
