//! The order in which analyses visit a graph, whether of blocks or of nodes.

use crate::base::id::Id;

/// What `root` reaches in a graph of `count` vertices, each before its successors unless the edge
/// closes a loop.
///
/// The search tries successors in the order that `next` gives them. The keys of DUAs depend on
/// that.
pub(crate) fn reverse_postorder<V: Id, Next: IntoIterator<Item = V>>(
    root: V,
    count: usize,
    next: impl Fn(V) -> Next,
) -> Vec<V> {
    let mut seen = vec![false; count];
    seen[root.index()] = true;
    let (mut order, mut stack) = (Vec::new(), vec![(root, next(root).into_iter())]);
    while let Some((vertex, rest)) = stack.last_mut() {
        match rest.find(|next| !seen[next.index()]) {
            Some(found) => {
                seen[found.index()] = true;
                stack.push((found, next(found).into_iter()));
            }
            None => {
                order.push(*vertex);
                stack.pop();
            }
        }
    }
    order.reverse();
    order
}
