//! Holds the proofs that the analysis makes from constants to the premises of all other proofs.

use rustc_hash::FxHashSet;

use super::generics::Dependence;
use super::trust::may_lack_paths;
use crate::instance::Instance;
use crate::load::{Elf, Signature};
use crate::requirements::Analysed;

/// Takes back each such proof that may not hold in another program, or for another type argument.
/// `signature` is that of the routine.
pub(crate) fn review_constant_proofs(
    instance: &Instance,
    analysed: &mut Analysed,
    signature: Signature,
    elf: &Elf,
) {
    let mut requirements = analysed.function.requirements.iter();
    if requirements.all(|it| it.infeasible.is_none()) {
        return;
    }
    let names = &analysed.function.variables;
    let unsure: FxHashSet<&String> = if may_lack_paths(instance.routine, instance.language, elf) {
        names.iter().collect()
    } else if let Some(dependence) = Dependence::of(instance, analysed, signature, elf) {
        dependence.variables.ones().map(|it| &names[it]).collect()
    } else {
        return;
    };
    for requirement in &mut analysed.function.requirements {
        let variable = &names[requirement.dua.variable.index()];
        let proof = &mut requirement.infeasible;
        proof.take_if(|proof| unsure.contains(variable) || unsure.contains(&proof.variable));
    }
}
