//! Finds room in a process for an image.

use std::ops::Range;

use crate::kernel::address::{PAGE, RuntimeAddress};

const GIB: u64 = 1 << 30;

/// What is mapped, in order of address.
pub(crate) struct Layout(pub Vec<Range<RuntimeAddress>>);

impl Layout {
    /// Within 2 GiB of all of `binary`, and well away from it, because heaps and later libraries
    /// grow from there.
    pub fn take_for_image(
        &mut self,
        binary: Range<RuntimeAddress>,
        length: u64,
    ) -> Option<RuntimeAddress> {
        let (start, end) = (
            binary.start.0 / PAGE * PAGE,
            binary.end.0.next_multiple_of(PAGE),
        );
        let reach = end.saturating_sub(2 * GIB - PAGE).max(GIB)..start + 2 * GIB - PAGE;
        let below = reach.start..start.saturating_sub(GIB);
        let above = start + GIB + GIB / 2..reach.end;
        let found = if let Some(gap) = self.gaps(below, length).last() {
            gap.end - length
        } else if let Some(gap) = self.gaps(above, length).next() {
            gap.start
        } else {
            self.gaps(reach, length).next()?.start
        };
        Some(self.take(found, length))
    }

    /// The free runs of at least `length` bytes in `within`.
    fn gaps(&self, within: Range<u64>, length: u64) -> impl Iterator<Item = Range<u64>> {
        let starts = [0]
            .into_iter()
            .chain(self.0.iter().map(|mapped| mapped.end.0));
        let ends = self.0.iter().map(|mapped| mapped.start.0).chain([u64::MAX]);
        let gaps = starts
            .zip(ends)
            .map(move |(start, end)| start.max(within.start)..end.min(within.end));
        gaps.filter(move |gap| gap.end.saturating_sub(gap.start) >= length)
    }

    fn take(&mut self, start: u64, length: u64) -> RuntimeAddress {
        let start = RuntimeAddress(start);
        self.0.insert(
            self.0.partition_point(|mapped| mapped.start < start),
            start..start + length,
        );
        start
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn images_stay_in_reach_and_never_overlap() {
        for start in [0x40_0000, 0x5555_5555_4000] {
            let binary = RuntimeAddress(start)..RuntimeAddress(start + 0x9000);
            let mut layout = Layout(vec![binary.clone()]);
            let images = [(); 2].map(|()| layout.take_for_image(binary.clone(), 0x5000).unwrap());
            assert!(
                images
                    .iter()
                    .all(|image| (GIB..2 * GIB - 0x9000).contains(&image.0.abs_diff(start)))
            );
            assert!(images[0].0.abs_diff(images[1].0) >= 0x5000);
        }
    }
}
