//! Declares a saved type, and how it maps to a live one, in one go.

use std::collections::BTreeMap;

use ndarray::Array2;

use crate::math::arrays::{Rows, stack_rows};

pub trait Saved<Live> {
    fn save(live: &Live) -> Self;
    fn restore(self) -> Live;
}

macro_rules! saved_as_they_are {
    ($($kind:ty),*) => {$(
        impl Saved<$kind> for $kind {
            fn save(live: &$kind) -> $kind { live.clone() }
            fn restore(self) -> $kind { self }
        }
    )*};
}

saved_as_they_are!(bool, u32, u64, usize, f32, f64, String, BTreeMap<String, String>, BTreeMap<String, f64>);

impl<A, B, S: Saved<A>, T: Saved<B>> Saved<(A, B)> for (S, T) {
    fn save(live: &(A, B)) -> Self {
        (S::save(&live.0), T::save(&live.1))
    }

    fn restore(self) -> (A, B) {
        (self.0.restore(), self.1.restore())
    }
}

impl<L, S: Saved<L>> Saved<Vec<L>> for Vec<S> {
    fn save(live: &Vec<L>) -> Self {
        live.iter().map(S::save).collect()
    }

    fn restore(self) -> Vec<L> {
        self.into_iter().map(S::restore).collect()
    }
}

impl<L, S: Saved<L>> Saved<Option<L>> for Option<S> {
    fn save(live: &Option<L>) -> Self {
        live.as_ref().map(S::save)
    }

    fn restore(self) -> Option<L> {
        self.map(S::restore)
    }
}

impl<L, S: Saved<L>, const N: usize> Saved<[L; N]> for [S; N] {
    fn save(live: &[L; N]) -> Self {
        live.each_ref().map(S::save)
    }

    fn restore(self) -> [L; N] {
        self.map(S::restore)
    }
}

impl Saved<Array2<f64>> for Vec<Vec<f64>> {
    fn save(live: &Array2<f64>) -> Self {
        live.row_slices().map(Vec::from).collect()
    }

    fn restore(self) -> Array2<f64> {
        stack_rows(self.first().map_or(0, Vec::len), self)
    }
}

/// In `Name for Live { field: Type, old as new: Type }`, `old` is the saved name and `new` the live one.
/// Live fields that are not saved follow a semicolon, with the value that they get. Without `for`, the
/// mapping is written by hand.
macro_rules! saved_structs {
    ($($name:ident $(for $live:ty)? { $($fields:tt)* })*) => {$(
        saved_structs!(@declare $name [$($live)?] $($fields)*);
    )*};
    (@declare $name:ident $live:tt $($old:ident $(as $new:ident)?: $kind:ty),* $(,)? $(; $($rest:tt)*)?) => {
        #[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub(in crate::store) struct $name { $($old: $kind),* }
        saved_structs!(@map $name $live $([$old $($new)? $old])*; $($($rest)*)?);
    };
    (@map $name:ident [] $($ignored:tt)*) => {};
    (@map $name:ident [$live:ty] $([$old:ident $new:ident $($same:ident)?])*; $($rest:tt)*) => {
        impl Saved<$live> for $name {
            fn save(live: &$live) -> Self { $name { $($old: Saved::save(&live.$new)),* } }
            fn restore(self) -> $live {
                type Live = $live;
                Live { $($new: self.$old.restore(),)* $($rest)* }
            }
        }
    };
}

/// The same for an enum whose variants each hold one value, or none. Variants are saved by name.
macro_rules! saved_enum {
    ($name:ident for $live:ident { $($old:ident as $new:ident $(($value:ident: $kind:ty))?),* $(,)? }) => {
        #[derive(Clone, serde::Serialize, serde::Deserialize)]
        enum $name { $($old $(($kind))?),* }
        impl Saved<$live> for $name {
            fn save(live: &$live) -> Self {
                match live { $($live::$new $(($value))? => $name::$old $((Saved::save($value)))?),* }
            }
            fn restore(self) -> $live {
                match self { $($name::$old $(($value))? => $live::$new $(($value.restore()))?),* }
            }
        }
    };
}

pub(super) use {saved_enum, saved_structs};
