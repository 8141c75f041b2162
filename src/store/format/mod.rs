//! The saved format. Its types are apart from the live ones, whose names and shapes are free to change.
//!
//! Everything is MessagePack. A struct is saved with the names of its fields, and a field that a store
//! lacks gets its default. So new state needs a new field in `v1`, and no new version.

mod mapping;
#[cfg(test)]
mod tests;
pub mod v1;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;
use crate::infer::Fitter;
pub use mapping::Saved;

pub const VERSION: u32 = 1;

/// A fitter whose state can go into a checkpoint. That state is all that its later steps depend on.
pub trait Resumable: Fitter {
    fn save(&self) -> Vec<u8>;
    fn restore(&mut self, state: &[u8]) -> Result<()>;
}

pub fn encode(saved: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(saved).expect("what is saved is plain data")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    rmp_serde::from_slice(bytes).map_err(|cause| cause.to_string())
}
