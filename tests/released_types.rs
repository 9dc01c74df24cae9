//! The structs and enums that the crates offered at b5bd62c, which a user may build with a literal or
//! match in full. This file stops compiling if one of them gains, loses or renames a field or a
//! variant. New data goes into a new type, marked `#[non_exhaustive]`.

#![expect(unused_variables, reason = "the patterns only name the fields")]

/// Matches a value of the type `$type` with patterns that must leave nothing out.
macro_rules! exhaustive {
    ($($type:ty => $patterns:pat,)*) => {
        $(const _: fn($type) = |value| match value { $patterns => {} };)*
    };
}

mod flow {
    use duacov_analyzer::flow::*;

    exhaustive! {
        Dua => Dua { def, used, variable },
        FlowGraph => FlowGraph { entry, exit, nodes },
        Node => Node { c_uses, defs, p_uses, successors },
        Use => Use::Node { .. } | Use::Edge { .. },
    }
}

mod model {
    use duacov_analyzer::model::*;

    exhaustive! {
        Function => Function { end_line, file, graph, line, name, nodes, qualified_name,
            requirements, text, untracked, variables },
        NodeSource => NodeSource { key, lines, outcomes },
        Outcome => Outcome::Next | Outcome::True | Outcome::False
            | Outcome::Arm | Outcome::Thrown,
        Proof => Proof { decision, variable },
        Requirement => Requirement { def_line, dua, infeasible, key, to_line, use_line },
        Skipped => Skipped { file, line, name, qualified_name, reason },
        SourceFile => SourceFile { digest, file, stale },
    }
}

mod prove {
    use duacov_analyzer::prove::*;

    exhaustive! {
        Input => Input { name, value },
        Need => Need { rank, what },
        Refutation => Refutation { dua, needs },
        Solution => Solution { hindrance, inputs, legs },
    }
}

mod source {
    use duacov_analyzer::source::*;

    exhaustive! {
        Project => Project { includes, root },
        SourceFile => SourceFile { digest, file, stale },
    }
}

mod terms {
    use duacov_analyzer::terms::*;

    exhaustive! {
        DuaTerms => DuaTerms { def, used, way },
        NodeTerms => NodeTerms { c_uses, defs, fails_assertion, p_uses, ways },
        Site => Site { code_before, column, key },
        Terms => Terms { folded, has_unobserved_copies, is_excluded, is_generic, is_spelt_out,
            nodes },
        Way => Way { fails_assertion, key, label },
    }
}

mod analyzer {
    use duacov_analyzer::*;

    exhaustive! {
        Breakpoint => Breakpoint { address, is_fallback },
        Coverage => Coverage { duas, fallback, function, nodes },
        Credits => Credits { duas, function, nodes },
        Error => Error::Io { .. } | Error::NotElf | Error::Foreign
            | Error::NoDebugInfo | Error::MissingDebugFile { .. }
            | Error::LargeArchive | Error::Corrupt { .. },
        Evidence => Evidence { breakpoints, faults, is_incomplete, slots, strays },
        Follow => Follow::Locals | Follow::Fields,
        Original => Original { address, stand_in },
        Packed => Packed { crates, is_archive, left_out, plan, routines, skipped, sources },
        Patch => Patch { address, bytes },
        TestEvidence => TestEvidence { faults, slots },
        Verdict => Verdict::Covered { .. } | Verdict::Missed | Verdict::Undecided,
    }
}

mod tracer {
    use duacov_tracer::*;

    exhaustive! {
        Activity => Activity { actor, ended, faults, is_mixed, parent, slots },
        Actor => Actor::Program { .. } | Actor::Suite | Actor::Test { .. }
            | Actor::Threads,
        Engine => Engine::Exact | Engine::Nodes,
        Error => Error::Launch { .. } | Error::Forbidden | Error::System { .. },
        Framework => Framework::Libtest | Framework::GoogleTest,
        Program => Program { arguments, directory, doctest, exited, is_filtered, processes },
        Status => Status::Exited { .. } | Status::Signaled { .. },
        Trace => Trace { activities, evidence, interrupted, notices, processes, status },
    }
}
