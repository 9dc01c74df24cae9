//! Lists the functions that a Rust file defines, each with the `#[cfg]` that may leave it out.

use std::ops::RangeInclusive;

use syn::Attribute;
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};

use super::attributes;
use super::spans::start;
use crate::base::Line;
use crate::source::{Definition, Extent};

#[derive(Default)]
struct DefinitionFinder {
    found: Vec<Definition>,
    /// The lines of the innermost item around the present one that has a `#[cfg]`.
    conditional: Option<RangeInclusive<Line>>,
}

pub(crate) fn definitions(bytes: &[u8]) -> Vec<Definition> {
    let mut finder = DefinitionFinder::default();
    match syn::parse_file(&String::from_utf8_lossy(bytes)) {
        Ok(file) => finder.within(&file.attrs, &file, |it| it.visit_file(&file)),
        Err(error) => log::debug!("cannot list the functions of a Rust file: {error}"),
    }
    proc_macro2::extra::invalidate_current_thread_spans();
    finder.found
}

impl DefinitionFinder {
    /// Calls `visit` for the inside of `item`, unless its attributes make it a test or exclude it.
    fn within(
        &mut self,
        attributes: &[Attribute],
        item: &impl Spanned,
        visit: impl FnOnce(&mut Self),
    ) {
        let mut metas = attributes.iter().map(|attribute| &attribute.meta);
        if metas.any(|meta| attributes::marks_test(meta) || attributes::excludes(meta)) {
            return;
        }
        let outer = self.conditional.clone();
        if attributes.iter().any(|it| it.path().is_ident("cfg")) {
            let Extent { start, end } = Extent::of(item.span());
            self.conditional = Some(start.line..=end.line);
        }
        visit(self);
        self.conditional = outer;
    }

    fn function(&mut self, item: &impl Spanned, signature: &syn::Signature, block: &syn::Block) {
        let line = start(signature.ident.span()).line;
        self.found.push(Definition {
            name: signature.ident.unraw().to_string(),
            line,
            lines: start(item.span()).line..=start(block.brace_token.span.close()).line,
            conditional: self.conditional.clone(),
        });
        self.visit_block(block);
    }
}

impl Visit<'_> for DefinitionFinder {
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        self.within(&item.attrs, item, |it| visit::visit_item_mod(it, item));
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        self.within(&item.attrs, item, |it| visit::visit_item_impl(it, item));
    }

    fn visit_item_trait(&mut self, item: &syn::ItemTrait) {
        self.within(&item.attrs, item, |it| visit::visit_item_trait(it, item));
    }

    fn visit_item_const(&mut self, item: &syn::ItemConst) {
        self.within(&item.attrs, item, |it| visit::visit_item_const(it, item));
    }

    fn visit_expr_block(&mut self, block: &syn::ExprBlock) {
        self.within(&block.attrs, block, |it| visit::visit_expr_block(it, block));
    }

    fn visit_expr_if(&mut self, test: &syn::ExprIf) {
        self.within(&test.attrs, test, |it| visit::visit_expr_if(it, test));
    }

    fn visit_arm(&mut self, arm: &syn::Arm) {
        self.within(&arm.attrs, arm, |it| visit::visit_arm(it, arm));
    }

    fn visit_item_fn(&mut self, item: &syn::ItemFn) {
        self.within(&item.attrs, item, |it| {
            it.function(item, &item.sig, &item.block)
        });
    }

    fn visit_impl_item_fn(&mut self, item: &syn::ImplItemFn) {
        self.within(&item.attrs, item, |it| {
            it.function(item, &item.sig, &item.block)
        });
    }

    fn visit_trait_item_fn(&mut self, item: &syn::TraitItemFn) {
        if let Some(block) = &item.default {
            self.within(&item.attrs, item, |it| it.function(item, &item.sig, block));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tests_are_left_out_and_a_cfg_reaches_all_that_is_inside_it() {
        let code = "fn a() { fn b() {} }\n#[cfg(windows)]\nimpl T { fn c() {} }\n\
                    #[cfg(test)] mod tests { fn d() {} }\ntrait U { fn e(); fn f() {} }";
        let found = definitions(code.as_bytes());
        let found = Vec::from_iter(
            found
                .iter()
                .map(|it| (it.name.as_str(), it.conditional.clone())),
        );
        assert_eq!(
            found,
            [("a", None), ("b", None), ("c", Some(2..=3)), ("f", None)]
        );
    }
}
