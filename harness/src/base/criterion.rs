//! The coverage criteria that a threshold can be set for.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Criterion {
    AllUses,
    Lines,
    Branches,
    Functions,
}

impl Criterion {
    pub const ALL: [Self; 4] = [Self::AllUses, Self::Lines, Self::Branches, Self::Functions];

    /// The word that stands before "coverage".
    pub fn name(self) -> &'static str {
        match self {
            Self::AllUses => "all-uses",
            Self::Lines => "line",
            Self::Branches => "branch",
            Self::Functions => "function",
        }
    }
}
