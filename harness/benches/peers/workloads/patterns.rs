// What each generated test calls. It parses its own pattern, so that many DUAs have a set of tests
// that no other has.
fn parse(mut number: usize) {
    const PIECES: [&str; 12] = [
        "a", "b+", "[c-f]", "(g|h)", "i{2,3}", "^", r"\b", "(?i:j)", ".*?", r"\x41", "[^k]", "(?<n>)",
    ];
    let mut pattern = String::new();
    for _ in 0..4 {
        pattern += PIECES[number % PIECES.len()];
        number /= PIECES.len();
    }
    let has_two_names = pattern.matches("<n>").count() > 1;
    assert_eq!(regex_syntax::parse(&pattern).is_err(), has_two_names);
}
