//! Files -> tables of numbers.
//!
//! The reader guesses the encoding, the separator and where the rows start. It never guesses past
//! a doubt: what could be read in two ways, or could be a damaged row, is an error with its line.

mod cell;
mod decimal;
mod dialect;
mod encoding;
mod header;
mod reader;
pub mod scattering;
mod table;
#[cfg(test)]
mod tests;

pub use cell::number;
pub use decimal::Decimal;
#[cfg(test)]
pub use encoding::decode;
pub use encoding::{pasting_advice, read_model_text, read_text};
pub use reader::{ReadOptions, parse_table};
pub use table::{Column, Table, plain_name};
