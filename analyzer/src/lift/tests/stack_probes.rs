//! Which of the lifted instructions count as probes of the stack.

use super::with_routine;

/// The indices of the instructions that are probes.
fn probes(assembly: &str) -> Vec<usize> {
    with_routine(assembly, |routine| {
        let all = routine.instruction_ids();
        all.filter(|at| routine.is_stack_probe(*at))
            .map(|at| at.index())
            .collect()
    })
}

#[test]
fn an_update_of_the_stack_that_changes_nothing_is_a_probe() {
    let assembly = "or qword ptr [rsp+4088], 0; xor qword ptr [rsp], 0; \
                        add rax, rsp; or qword ptr [rax], 0; \
                        or qword ptr [rsp], 1; or qword ptr [rdi], 0; ret";
    assert_eq!(probes(assembly), [0, 1, 3]);
}

#[test]
fn a_store_is_a_probe_only_while_the_frame_still_grows() {
    let assembly = "sub rsp, 4096; mov qword ptr [rsp], 0; \
                        sub rsp, 24; mov qword ptr [rsp], 0; add rsp, 4120; ret";
    assert_eq!(probes(assembly), [1]);
}
