//! Index types, so that one kind of index cannot stand in for another.

/// For code that works on any kind of index.
pub(crate) trait Id: Copy {
    fn index(self) -> usize;
}

macro_rules! id {
    ($(#[$doc:meta])* $visibility:vis $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        $visibility struct $name(u32);

        impl $name {
            /// The id of the item at `index` in its list.
            $visibility const fn new(index: usize) -> Self {
                Self(index as u32)
            }

            /// The item's position in its list.
            $visibility const fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl $crate::base::id::Id for $name {
            fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

pub(crate) use id;
