//! A function that is not measured, with the code by which a threshold judges it.

use duacov_analyzer::model::{Line, Skipped};
use serde::{Deserialize, Serialize};

/// The kind of reason for which a function is skipped. It is stored beside the message, so that a
/// later release can reword its messages and still judge the functions in an older store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum SkipCode {
    /// A build with other flags would be measured.
    BuildFlags,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SkippedFunction {
    pub file: String,
    pub line: Line,
    pub name: String,
    pub qualified_name: String,
    /// The cause in words, and the remedy where there is one.
    pub reason: String,
    pub code: SkipCode,
}

/// For a function that this build's analyzer has just skipped.
impl From<Skipped> for SkippedFunction {
    fn from(skipped: Skipped) -> Self {
        let code = if skipped.is_due_to_build() {
            SkipCode::BuildFlags
        } else {
            SkipCode::Other
        };
        Self {
            file: skipped.file,
            line: skipped.line,
            name: skipped.name,
            qualified_name: skipped.qualified_name,
            reason: skipped.reason,
            code,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coverage::catalogue::Catalogue;
    use crate::coverage::sample::{self, Build};
    use crate::format::v2::CatalogueV2;
    use crate::format::v3::CatalogueV3;
    use crate::format::{self, envelope};

    fn skipped_in(catalogue: &mut Catalogue) -> &mut Vec<SkippedFunction> {
        let binary = catalogue.binaries.values_mut().next().unwrap();
        &mut binary.file_entries.values_mut().next().unwrap().skipped
    }

    /// The code that a skipped function has after it has been stored in `format` and read again.
    fn code_after_storing(format: u32, reason: &str, code: SkipCode) -> SkipCode {
        let mut catalogue = sample::catalogue(&[Build::program("", "f")]);
        skipped_in(&mut catalogue).push(SkippedFunction {
            file: "a.c".to_owned(),
            line: 1,
            name: "g".to_owned(),
            qualified_name: "g".to_owned(),
            reason: reason.to_owned(),
            code,
        });
        let stored = CatalogueV3::from(&catalogue);
        let bytes = match format {
            2 => {
                let functions = stored.base.functions.into_iter();
                envelope::encode(&CatalogueV2 {
                    functions: Vec::from_iter(functions.map(|(model, terms, _)| (model, terms))),
                    binaries: stored.base.binaries,
                    proofs: stored.base.proofs,
                    with_fields: stored.base.with_fields,
                })
            }
            _ => envelope::encode(&stored),
        };
        skipped_in(&mut format::catalogue(format, &bytes).unwrap().into())[0].code
    }

    #[test]
    fn the_code_is_kept_whatever_the_message_says() {
        for reason in ["in other words", "optimised: build with -O0"] {
            for code in [SkipCode::BuildFlags, SkipCode::Other] {
                assert_eq!(code_after_storing(3, reason, code), code);
            }
        }
    }

    #[test]
    fn a_function_from_format_2_gets_the_code_that_its_message_had_then() {
        let code = |reason| code_after_storing(2, reason, SkipCode::Other);
        assert_eq!(code("optimised: build with -O0"), SkipCode::BuildFlags);
        assert_eq!(code("its code is in several pieces"), SkipCode::Other);
    }
}
