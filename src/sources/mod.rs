//! Where an experiment's numbers come from. Each folder but `child` is one kind of source, with its
//! keys, its loading and its evaluation. None of them uses another.
//!
//! To add one, give its folder a `KIND`, and name it in the list below.

mod bumps;
mod child;
mod command;
mod formula;
mod library;
pub mod ode;
mod python;
pub mod scattering;
mod umbridge;

use std::any::Any;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{SharedSourceKind, Source, SourceKind};
#[cfg(test)]
pub use command::fill_with_one_number;
pub use command::tasks;
pub use library::{SERVE_LIBRARY, serve_library};

/// Makes the lists of kinds, and lets a `dyn Source` of any listed type travel to the other ranks.
macro_rules! sources {
    ($($list:ident: $kind:ty = [$($folder:ident $(=> $source:ty)?,)*];)*) => {
        $(pub const $list: &[$kind] = &[$($folder::KIND),*];)*

        #[derive(Deserialize)]
        #[allow(non_camel_case_types)]
        enum Sent {
            $($($($folder(Box<$source>),)?)*)*
        }

        impl Serialize for dyn Source {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $($($(if let Some(source) = (self as &dyn Any).downcast_ref::<$source>() {
                    // MessagePack tells variants apart by name, so the index is not used.
                    return serializer.serialize_newtype_variant("Sent", 0, stringify!($folder), source);
                })?)*)*
                Err(serde::ser::Error::custom("the type of this source is not in the list of sources"))
            }
        }

        impl<'de> Deserialize<'de> for Box<dyn Source> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Ok(match Sent::deserialize(deserializer)? {
                    $($($(Sent::$folder(source) => source as Box<$source>,)?)*)*
                })
            }
        }
    };
}

// Each folder, and the `Source` that its loader makes. Messages list them in this order.
sources! {
    KINDS: SourceKind = [
        formula,
        python => child::HelperModel,
        library => library::LibraryFunction,
        command => command::CommandSource,
        umbridge => umbridge::ServedModel,
        scattering => scattering::Scattering,
        bumps => child::HelperModel,
    ];
    SHARED_KINDS: SharedSourceKind = [
        ode => ode::System,
    ];
}
