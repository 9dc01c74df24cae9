//! Ways to compile and link that must not change the coverage.

use super::case::{Case, check_claims, project_with};
use crate::support::{Compiler, Engine, Status};

/// Every program here has two units.
fn check_flags(flags: &[&str]) {
    for compiler in Compiler::C {
        Case::plain(compiler, flags).check();
    }
}

#[test]
fn dwarf_4() {
    check_flags(&["-gdwarf-4"]);
}

#[test]
fn dwarf_5() {
    check_flags(&["-gdwarf-5"]);
}

#[test]
fn dwarf_in_64_bit_format() {
    check_flags(&["-gdwarf-5", "-gdwarf64"]);
}

#[test]
fn debug_info_with_macros() {
    check_flags(&["-g3"]);
}

#[test]
fn sections_compressed_by_zlib() {
    check_flags(&["-Wl,--compress-debug-sections=zlib"]);
}

#[test]
fn sections_compressed_by_zstd() {
    check_flags(&["-Wl,--compress-debug-sections=zstd"]);
}

#[test]
fn split_dwarf_4() {
    check_flags(&["-gdwarf-4", "-gsplit-dwarf"]);
}

#[test]
fn split_dwarf_5() {
    check_flags(&["-gdwarf-5", "-gsplit-dwarf"]);
}

#[test]
fn position_independent_executable() {
    check_flags(&["-fPIE", "-pie"]);
}

#[test]
fn executable_at_a_fixed_address() {
    check_flags(&["-fno-pie", "-no-pie"]);
}

#[test]
fn static_executable() {
    check_flags(&["-static"]);
}

#[test]
fn static_position_independent_executable() {
    check_flags(&["-fPIE", "-static-pie"]);
}

#[test]
fn linked_by_bfd() {
    check_flags(&["-fuse-ld=bfd"]);
}

#[test]
fn linked_by_gold() {
    check_flags(&["-fuse-ld=gold"]);
}

#[test]
fn linked_by_lld() {
    check_flags(&["-fuse-ld=lld"]);
}

#[test]
fn no_frame_pointer() {
    check_flags(&["-fomit-frame-pointer"]);
}

#[test]
fn stack_protector() {
    check_flags(&["-fstack-protector-all"]);
}

#[test]
fn control_flow_enforcement() {
    check_flags(&["-fcf-protection=full"]);
}

#[test]
fn calls_without_a_plt() {
    check_flags(&["-fPIC", "-fno-plt"]);
}

#[test]
fn split_dwarf_in_a_package() {
    for (compiler, version, packer) in [
        (Compiler::Gcc, "-gdwarf-4", "dwp"),
        (Compiler::Clang, "-gdwarf-5", "llvm-dwp"),
    ] {
        let case = Case::plain(compiler, &[version, "-gsplit-dwarf"]);
        case.project
            .shell(&format!("{packer} -o program.dwp *.dwo; rm *.dwo"));
        case.check();
    }
}

#[test]
fn debug_info_behind_a_debuglink() {
    for file in ["program.debug", ".debug/program.debug"] {
        let case = Case::plain(Compiler::Gcc, &[]);
        case.project.shell(&format!(
            "mkdir .debug; objcopy --only-keep-debug program {file}; objcopy --strip-all --add-gnu-debuglink={file} program"
        ));
        case.check();
    }
}

#[test]
fn debug_info_found_by_build_id() {
    let case = Case::plain(Compiler::Gcc, &["-Wl,--build-id=0xabcdef0123456789"]);
    case.project.shell(
        "mkdir -p ../debug/.build-id/ab
         objcopy --only-keep-debug program ../debug/.build-id/ab/cdef0123456789.debug
         strip program",
    );
    let setting = format!(
        "DUACOV_DEBUG_DIR={}",
        case.project.path("../debug").display()
    );
    case.inside(&["env", &setting]).check();
}

fn check_frames(flags: &[&str]) {
    for compiler in Compiler::C {
        let project = project_with(&["frames.c"]);
        project.compile(compiler, &[&["frames.c"], flags].concat());
        check_claims(&project, "frames.c", &["./a.out"], 0);
    }
}

#[test]
fn alloca_vlas_and_over_aligned_frames() {
    check_frames(&[]);
}

#[test]
fn alloca_vlas_and_over_aligned_frames_without_a_frame_pointer() {
    check_frames(&["-fomit-frame-pointer"]);
}

#[test]
fn alloca_vlas_and_over_aligned_frames_with_stack_checks() {
    check_frames(&["-fstack-protector-all", "-fstack-clash-protection"]);
}

#[test]
fn function_that_the_linker_discards_is_listed_as_not_linked() {
    for compiler in Compiler::C {
        for linker in ["-fuse-ld=bfd", "-fuse-ld=gold", "-fuse-ld=lld"] {
            let flags = ["-ffunction-sections", "-Wl,--gc-sections", linker];
            let case = Case::with_flags(compiler, "discarded.c", "plain", &flags);
            case.check();
            assert!(
                case.project
                    .report()
                    .skip_reason("never_called")
                    .contains("not linked")
            );
        }
    }
}

#[test]
fn mold_as_the_linker() {
    for compiler in Compiler::C {
        Case::plain(compiler, &["-fuse-ld=mold"]).check();
        let project = project_with(&["control_flow.c"]);
        let report = |linker: &str| {
            project.forget();
            project.compile(compiler, &["control_flow.c", linker]);
            project
                .duacov(&["run", "--object", "a.out", "--", "true"])
                .succeeds();
            project.report()
        };
        assert_eq!(report("-fuse-ld=mold"), report("-fuse-ld=bfd"));
    }
}

#[test]
fn types_that_are_moved_to_another_file_keep_their_fields() {
    let builds = [
        "g++ -g a.cc; cp a.out b; dwz -m shared a.out b",
        "g++ -g a.cc; cp a.out b; dwz --dwarf-5 -m shared a.out b",
        "g++ -g -gsplit-dwarf -fdebug-types-section -c a.cc; g++ a.o",
        "g++ -gdwarf-4 -gsplit-dwarf -fdebug-types-section -c a.cc; g++ a.o",
        "clang++ -g -gsplit-dwarf -fdebug-types-section -c a.cc; g++ a.o; llvm-dwp -e a.out -o a.out.dwp; rm a.dwo",
    ];
    for build in builds {
        let project = project_with(&[]);
        let types = "struct Size { int wide, high; };\nstruct Box { Size size; int depth; };\n";
        let main = "int main(int n, char **) {\nBox box{};\nif (n > 5) box.size.wide = 1;\nreturn box.size.wide;\n}\n";
        project.write("a.cc", [types, main].concat());
        project.shell(build);
        project.run(Engine::Exact, &["./a.out"]).succeeds();
        let report = project.report();
        let wide = report
            .duas_in("a.cc")
            .filter(|dua| dua.variable == "box.size.wide");
        assert_eq!(
            wide.map(|dua| dua.status).collect::<Vec<_>>(),
            [Status::Covered, Status::Missed],
            "{build}"
        );
    }
}

#[test]
fn code_in_two_segments() {
    for flags in [
        &["-no-pie", "-Wl,--section-start=.distant=0x200000"][..],
        &["-Wl,--section-start=.distant=0x2000000"],
    ] {
        let case = Case::unbuilt(Compiler::Gcc, &[]);
        case.project.write(
            "distant.c",
            "__attribute__((section(\".distant\"))) int distant(int n) { return n ? n : 1; }",
        );
        case.build(
            "plain",
            &[&["main.c", "work.c", "distant.c"], flags].concat(),
        );
        case.check();
    }
}
