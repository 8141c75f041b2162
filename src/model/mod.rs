//! Model file -> `Problem`: the parameters and their prior, and a likelihood that workers can run.

mod bounds;
mod bumps;
mod call;
mod declaration;
mod document;
mod experiment;
mod external;
mod likelihood;
mod load;
mod marginal;
mod native;
mod noise;
mod ode;
mod parameters;
mod problem;
mod scattering;
mod scope;
mod simulate;
mod space;
mod table;
mod worker;

pub use bounds::{Bound, vensim_key};
pub use call::{Answer, Batch, Reply, Score, Task};
pub use document::{Document, Entry, Value};
pub use likelihood::Likelihood;
pub use load::{LoadOptions, SimulatedData, checksum, experiment_named_in, load};
pub use native::{Model, Parameter};
pub use problem::{Curve, Layout, Problem};
pub use space::{Axis, Quantity, Space};
pub use worker::Worker;
