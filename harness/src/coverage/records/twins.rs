//! Tells a function that moved from one that was copied. Only the first takes its coverage along.

use std::collections::BTreeSet;

use super::Identity;

/// The sets of functions that have had the same name and text at the same time. None is part of another.
#[derive(Clone, Default)]
pub struct Twins(pub(super) BTreeSet<BTreeSet<Identity>>);

impl Twins {
    /// Remembers the twins among functions that exist together.
    pub fn note(&mut self, current: &BTreeSet<Identity>) {
        let current: Vec<&Identity> = current.iter().collect();
        for twins in current
            .chunk_by(|one, other| one.code() == other.code())
            .filter(|twins| twins.len() > 1)
        {
            self.insert(twins.iter().copied().cloned().collect());
        }
    }

    pub fn import(&mut self, other: Self) {
        other.0.into_iter().for_each(|twins| self.insert(twins));
    }

    /// The one current function that `gone` has become. Where there is doubt, there is none.
    pub(super) fn heir<'a>(
        &self,
        gone: &Identity,
        current: &'a BTreeSet<Identity>,
    ) -> Option<&'a Identity> {
        let first = gone.first_alike();
        let twins: BTreeSet<_> = self
            .sets_like(gone)
            .filter(|twins| twins.contains(gone))
            .flatten()
            .collect();
        let alike = current
            .range(&first..)
            .take_while(|other| other.code() == gone.code());
        let heirs: Vec<_> = alike.filter(|other| !twins.contains(other)).collect();
        let rivals: Vec<_> = twins
            .iter()
            .filter(|twin| **twin != gone && !current.contains(twin))
            .collect();
        // Twins that move together are told apart by their types, or else by the names of their files.
        let traits: [fn(&Identity) -> &str; 3] =
            [|_| "", Identity::short_name, Identity::file_name];
        traits.into_iter().find_map(|of| {
            let mut heirs = heirs.iter().copied().filter(|heir| of(heir) == of(gone));
            heirs.next().filter(|_| {
                heirs.next().is_none() && rivals.iter().all(|rival| of(rival) != of(gone))
            })
        })
    }

    fn insert(&mut self, twins: BTreeSet<Identity>) {
        let Some(first) = twins.first() else { return };
        if !self.sets_like(first).any(|known| known.is_superset(&twins)) {
            let parts: Vec<_> = self
                .sets_like(first)
                .filter(|known| known.is_subset(&twins))
                .cloned()
                .collect();
            parts.iter().for_each(|part| _ = self.0.remove(part));
            self.0.insert(twins);
        }
    }

    fn sets_like(&self, function: &Identity) -> impl Iterator<Item = &BTreeSet<Identity>> {
        let sets = self.0.range(BTreeSet::from([function.first_alike()])..);
        sets.take_while(|twins| {
            twins
                .first()
                .is_some_and(|twin| twin.code() == function.code())
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use duacov_analyzer::source::Digest;

    use super::{Identity, Twins};

    /// Each letter is a file that holds the function. Gives the heir of the one in `a`.
    fn heir(history: &[&str]) -> Option<String> {
        let function = |file: char| Identity {
            text: Digest::of(b""),
            name: "f".into(),
            file: file.into(),
            qualified_name: "f".into(),
        };
        let (mut twins, mut current) = (Twins::default(), BTreeSet::new());
        for files in history {
            current = files.chars().map(function).collect();
            twins.note(&current);
        }
        twins
            .heir(&function('a'), &current)
            .map(|heir| heir.file.clone())
    }

    #[test]
    fn a_moved_function_has_an_heir_even_beside_an_old_twin() {
        assert_eq!(heir(&["a", "b", "c"]).unwrap(), "c");
        assert_eq!(heir(&["ab", "bc"]).unwrap(), "c");
    }

    #[test]
    fn a_twin_inherits_nothing_and_doubt_leaves_no_heir() {
        for history in [&["a", "ab", "b"][..], &["a", "bc"], &["ab", "c"]] {
            assert_eq!(heir(history), None, "{history:?}");
        }
    }
}
