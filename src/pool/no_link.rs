//! Stands in for `link.rs` in a build without MPI, where no link can exist.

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

    pub fn broadcast(&mut self, _: &mut [u8]) {
        match *self {}
    }
}
