//! Where values are recorded and verified.

use super::{lines_with, notes};
use crate::pipeline::Stage;

#[test]
fn a_local_whose_address_is_never_taken_needs_no_check() {
    let source = "void poke(void);
        int f(int c) {
            int x = 1;
            if (c) poke();
            return x;
        }";
    assert_eq!(notes(source, Stage::Checks), [].into());
}

#[test]
fn an_escaped_local_is_recorded_before_a_call_and_verified_after_it() {
    let source = "void keep(const int *), poke(void);
        int f(int c) {
            int x = 1;
            keep(&x);
            if (c) poke();
            return x;
        }";
    let notes = notes(source, Stage::Checks);
    assert_eq!(lines_with(&notes, "x escapes"), [4]);
    assert_eq!(lines_with(&notes, "record x"), [4]);
    assert_eq!(lines_with(&notes, "verify x"), [6]);
}

#[test]
fn a_call_before_the_address_escapes_is_no_clobber() {
    let source = "void keep(const int *), poke(void);
        void f(int c) {
            int x = 1;
            poke();
            if (c) c = x;
            if (c) keep(&x);
        }";
    let notes = notes(source, Stage::Checks);
    assert_eq!(lines_with(&notes, "x escapes"), [6]);
    assert_eq!(lines_with(&notes, "verify x"), []);
}

#[test]
fn a_read_of_shared_memory_is_a_clobber_of_an_escaped_local() {
    let source = "static int *slot, done;
        int f(void) {
            int x;
            slot = &x;
            x = 1;
            if (__atomic_load_n(&done, __ATOMIC_ACQUIRE))
                return x;
            return 0;
        }";
    assert_eq!(lines_with(&notes(source, Stage::Checks), "verify x"), [7]);
}

#[test]
fn an_access_to_one_escaped_local_is_a_clobber_of_the_others() {
    let source = "void post(int *, int *);
        int f(void) {
            int x, done = 0;
            post(&x, &done);
            x = 1;
            __atomic_store_n(&done, 1, __ATOMIC_RELEASE);
            if (__atomic_load_n(&done, __ATOMIC_ACQUIRE) == 2)
                return x;
            return 0;
        }";
    let notes = notes(source, Stage::Checks);
    assert_eq!(lines_with(&notes, "record x"), [6]);
    assert_eq!(lines_with(&notes, "verify x"), [8]);
}

#[test]
fn a_field_needs_no_check_without_a_clobber() {
    let source = "struct s { int n, m; };
        int f(struct s *s, int c) {
            if (c) s->m = 1;
            return s->n;
        }";
    assert_eq!(lines_with(&notes(source, Stage::Checks), "s->n"), []);
}

#[test]
fn a_store_through_another_pointer_is_a_clobber_whatever_its_type() {
    let source = "struct s { int n; };
        int f(struct s *s, double *other) {
            if (other)
                *other = 1;
            return s->n;
        }";
    let notes = notes(source, Stage::Checks);
    assert_eq!(lines_with(&notes, "record s->n"), [3, 4]);
    assert_eq!(lines_with(&notes, "verify s->n"), [5]);
}

#[test]
fn a_callee_that_only_reads_is_a_clobber_too() {
    let source = "static int total;
        static int peek(void) { return total; }
        int f(int c) {
            if (c) peek();
            return total;
        }";
    let notes = notes(source, Stage::Checks);
    assert_eq!(lines_with(&notes, "verify total"), [5]);
}

#[test]
fn a_loop_that_goes_round_may_wait_for_another_thread() {
    let source = "struct s { int done, n; };
        int f(struct s *s) {
            while (!s->done) {}
            return s->n;
        }";
    assert_eq!(
        lines_with(&notes(source, Stage::Checks), "verify s->n"),
        [4]
    );
}

#[test]
fn one_check_serves_the_uses_up_to_the_next_clobber() {
    let source = "struct s { int n; }; void poke(void);
        int f(struct s *s) {
            poke();
            if (s->n > 1)
                return s->n;
            poke();
            return s->n;
        }";
    let notes = notes(source, Stage::Checks);
    assert_eq!(lines_with(&notes, "verify s->n"), [4, 7]);
}

#[test]
fn a_variable_of_unknown_size_is_marked_as_unchecked() {
    let source = "void keep(const char *);
        int f(int n) {
            char text[n];
            text[0] = 1;
            keep(text);
            return n > 1 ? text[0] : 0;
        }";
    let notes = notes(source, Stage::Probes);
    assert_eq!(lines_with(&notes, "as unchecked"), [5]);
    assert_eq!(lines_with(&notes, "verify"), []);
}
