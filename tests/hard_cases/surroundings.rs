//! What a process inherits.

use super::case::Case;
use crate::support::Engine;

#[test]
fn environment_descriptors_signals_limits_and_affinity_are_as_alone() {
    Case::of("surroundings.c", "prints_what_it_inherits").check();
}

#[test]
fn unusual_settings_of_the_caller_reach_the_program() {
    let script = r#"
        umask 027; ulimit -Sn 200; ulimit -Ss 4096; exec 7<work.c
        first_cpu=$(taskset -cp $$ | sed 's/.*: //; s/[-,].*//')
        exec nice -n 1 taskset -c "$first_cpu" env --ignore-signal=PIPE,HUP,INT --block-signal=USR1,TERM ODD='a=b c' "$@"
    "#;
    Case::of("surroundings.c", "prints_what_it_inherits")
        .inside(&["sh", "-ec", script, "sh"])
        .check();
}

#[test]
fn caller_may_ignore_sigchld() {
    Case::of("surroundings.c", "prints_what_it_inherits")
        .inside(&["env", "--ignore-signal=CHLD"])
        .check();
}

#[test]
fn standard_streams_pass_through() {
    let case = Case::of("surroundings.c", "copies_input").inside(&[
        "sh",
        "-c",
        r#"echo typed | "$@""#,
        "sh",
    ]);
    assert_eq!(case.alone().stderr, "typed\n");
    case.check();
}

#[test]
fn addresses_are_as_random_as_alone() {
    let case = Case::of("surroundings.c", "prints_addresses");
    let varying = |run: &dyn Fn() -> String| -> Vec<bool> {
        let (first, second) = (run(), run());
        first
            .split(' ')
            .zip(second.split(' '))
            .map(|(one, other)| one != other)
            .collect()
    };
    for engine in Engine::BOTH {
        assert_eq!(
            varying(&|| case.traced(engine).succeeds().stdout),
            varying(&|| case.alone().stdout)
        );
    }
}
