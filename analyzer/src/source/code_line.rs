//! Lexical queries about the names in one line or statement.
//!
//! A record and its first member have one address, so only the source tells which of them an
//! instruction means. The queries look at the characters around a name and parse nothing, so their
//! answers are heuristics.

/// A line or a statement, without its comments. In C and C++ its strings are blank too.
#[derive(Clone, Copy, Default)]
pub(crate) struct CodeLine<'a>(pub &'a [u8]);

/// The syntax around one occurrence of an access path, such as `line->text`.
pub(crate) struct PathOccurrence {
    /// A `&` comes before the path. It may be the address-of operator or a bitwise and.
    pub has_ampersand: bool,
    /// The `&` is taken for the address-of operator: it is attached to the path, and does not
    /// directly follow a word or another `&`.
    pub is_address: bool,
    pub has_subscript: bool,
    /// A `+` follows the path, perhaps after closing parentheses.
    pub is_added_to: bool,
    /// The path is a whole argument, a whole initialiser, a whole arm of `?:`, or the whole value that is assigned. The
    /// operand of a C++ cast does not count, because a sum may follow the cast.
    pub is_whole_operand: bool,
    /// A value follows the path, as in `.text = {0}` and in the `text{}` of a constructor.
    pub is_initialised: bool,
}

impl<'a> CodeLine<'a> {
    pub fn has_word(self, name: &str) -> bool {
        self.around(name).next().is_some()
    }

    /// The names, keywords and numbers in the code.
    pub fn words(self) -> impl Iterator<Item = &'a str> {
        let words = self.0.split(|byte| !is_word_byte(*byte));
        words.filter_map(|word| str::from_utf8(word).ok().filter(|word| !word.is_empty()))
    }

    /// Whether `name` appears after a `.` or a `->`.
    pub fn has_member(self, name: &str) -> bool {
        self.around(name).any(|(before, _)| {
            let before = before.trim_ascii_end();
            before.ends_with(b".") || before.ends_with(b"->")
        })
    }

    /// Whether `name` appears somewhere other than after a `.` or a `->`.
    pub fn has_variable(self, name: &str) -> bool {
        self.around(name)
            .any(|(before, _)| without_path_prefix(before) == before)
    }

    /// Whether the code has `owner->member` or `owner.member`, perhaps with `owner` in parentheses.
    pub fn selects(self, owner: &str, member: &str) -> bool {
        self.around(member).any(|(before, _)| {
            let before = without_qualifiers(before.trim_ascii_end());
            let Some(path) = before.strip_suffix(b".").or(before.strip_suffix(b"->")) else {
                return false;
            };
            Self(path).after(owner).any(|rest| {
                rest.iter()
                    .all(|byte| *byte == b')' || byte.is_ascii_whitespace())
            })
        })
    }

    /// Whether `name` appears by itself somewhere, and not only to reach its members or to be
    /// tested for null.
    pub fn has_alone(self, name: &str) -> bool {
        const NOT_PASSED: [&[u8]; 7] = [b".", b"->", b").", b"?", b"&&", b"==", b"!="];
        self.around(name).any(|(_, after)| {
            let after = after.trim_ascii_start();
            !after.is_empty() && !NOT_PASSED.iter().any(|next| after.starts_with(next))
        })
    }

    /// Whether a sum or a subscript follows `name` somewhere.
    pub fn has_offset_from(self, name: &str) -> bool {
        self.around(name)
            .any(|(_, after)| matches!(after.trim_ascii_start().first(), Some(b'+' | b'[')))
    }

    /// Each occurrence of an access path that ends in `name`, as `line->name` does.
    pub fn paths_to(self, name: &str) -> impl Iterator<Item = PathOccurrence> {
        self.around(name).map(|(before, after)| {
            let before = without_path_prefix(before);
            let before_ampersand = before.strip_suffix(b"&").or(before.strip_suffix(b"&("));
            let is_address = before_ampersand.is_some_and(|code| {
                code.last()
                    .is_none_or(|it| !is_word_byte(*it) && *it != b'&')
            });
            let before = before.trim_ascii_end();
            let after = after.trim_ascii_start();
            let operator = before.iter().rfind(|byte| !b"( ".contains(byte));
            let is_added_to = after.iter().find(|byte| !b") ".contains(byte)) == Some(&b'+');
            let is_delimited = matches!(before.last(), None | Some(b'(' | b',' | b'=' | b'{'))
                && matches!(after.first(), None | Some(b')' | b',' | b'}'));
            // A `:` without a `?` is that of a range-based `for`. A sum or a subscript after a `?:`
            // can be folded into its arms.
            let is_arm = matches!(before.last(), Some(b'?' | b':'))
                && before.contains(&b'?')
                && matches!(after.first(), None | Some(b')' | b',' | b'}' | b':'))
                && !after.iter().any(|byte| b"+[".contains(byte));
            PathOccurrence {
                has_ampersand: operator == Some(&b'&') && !before.ends_with(b"&&"),
                is_address,
                has_subscript: after.starts_with(b"["),
                is_added_to,
                is_initialised: matches!(after.first(), Some(b'=' | b'{' | b'('))
                    && !after.starts_with(b"=="),
                is_whole_operand: (is_delimited || is_arm)
                    && !before.ends_with(b">(")
                    && !is_added_to,
            }
        })
    }

    /// The names that are followed by arguments, like a function or a macro. Members are left out.
    pub fn invoked_names(self) -> impl Iterator<Item = &'a str> {
        self.words().filter(move |word| {
            self.around(word).any(|(before, after)| {
                after.trim_ascii_start().starts_with(b"(") && without_path_prefix(before) == before
            })
        })
    }

    /// Whether a `.` follows every occurrence of the variable or member `path`, perhaps after the
    /// parentheses around it.
    pub fn only_selects_from(self, path: &str) -> bool {
        self.evaluated(path)
            .all(|(before, after)| selected_member(before, after).is_some())
    }

    /// Whether this code gives all of the variable or member `path` to the function with the symbol
    /// `callee`: `path` stands alone among that function's arguments, or the function is a method
    /// that is called on it. `callee` is empty if no function is known.
    ///
    /// An argument of anything else does not count, because that may be a macro that selects a
    /// member.
    pub fn passes_whole(self, path: &str, callee: &str) -> bool {
        let is_callee = |name: &[u8]| match callee {
            "" => name.iter().any(u8::is_ascii_lowercase),
            _ => callee.contains(&*String::from_utf8_lossy(name)),
        };
        self.evaluated(path).any(|(before, after)| {
            let Some(member) = selected_member(before, after) else {
                return enclosing_invocation(before).is_none_or(is_callee);
            };
            let is_in_name = |byte: &u8| is_word_byte(*byte) || b":~ ".contains(byte);
            let (name, rest) =
                member.split_at(member.iter().take_while(|it| is_in_name(it)).count());
            matches!(rest.first(), Some(b'(' | b'<')) && is_callee(last_word(name.trim_ascii_end()))
        })
    }

    /// Whether `path` ends an arm of a `?:`.
    pub fn has_arm(self, path: &str) -> bool {
        self.arms(path).next().is_some()
    }

    /// Whether `path` ends an arm of a `?:` from whose value a data member is selected, as in
    /// `(left ? one : other).size`.
    pub fn selects_from_arm(self, path: &str) -> bool {
        self.arms(path).any(|(before, after)| {
            let mut depth = 0;
            let closing = after.iter().position(|byte| {
                depth += i32::from(*byte == b'(') - i32::from(*byte == b')');
                depth < 0
            });
            let rest = closing.map_or(&[][..], |at| after[at + 1..].trim_ascii_start());
            let member = rest.strip_prefix(b".").or(rest.strip_prefix(b"->"));
            let is_data = member.is_some_and(|member| {
                member.iter().find(|byte| !is_word_byte(**byte)) != Some(&b'(')
            });
            let opening = innermost_opening(before).unwrap_or_default();
            is_data && last_word(&before[..opening]).is_empty()
        })
    }

    /// The code before and after each occurrence of `path` at the end of an arm of a `?:`.
    fn arms(self, path: &str) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        self.around(path).filter(|(before, after)| {
            let level = &before[innermost_opening(before).unwrap_or_default()..];
            let next = after.trim_ascii_start().first();
            level.contains(&b'?') && matches!(next, None | Some(b':' | b')' | b','))
        })
    }

    /// The code before the body of a lambda that captures by reference whatever that body names.
    /// `None` if there is no such lambda.
    pub fn before_default_capture(self) -> Option<Self> {
        let start = (0..self.0.len()).find(|at| {
            let list = self.0[*at..].strip_prefix(b"[").unwrap_or_default();
            let rest = list.trim_ascii_start().strip_prefix(b"&");
            rest.is_some_and(|rest| matches!(rest.trim_ascii_start().first(), Some(b']' | b',')))
        })?;
        let length = self.0[start..].iter().position(|byte| *byte == b']');
        Some(Self(
            &self.0[..length.map_or(self.0.len(), |it| start + it)],
        ))
    }

    /// The code before and after each occurrence of `path` that is evaluated as that variable. A
    /// member, a struct's tag, a class or a namespace of the same name is left out, and so is the
    /// operand of `sizeof` and its like.
    fn evaluated(self, path: &str) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        self.around(path).filter(|(before, after)| {
            let operator = before.strip_suffix(b"(").unwrap_or(before).trim_ascii_end();
            let unqualified = without_qualifiers(before);
            without_path_prefix(unqualified) == unqualified
                && !after.starts_with(b"::")
                && !is_followed_by_type(operator)
        })
    }

    /// The code after each occurrence of `name` as a whole word.
    pub fn after(self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.around(name).map(|(_, after)| after)
    }

    /// The code before and after each occurrence of `text` that is not part of a longer word.
    fn around(self, text: &str) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let is_in_word = |byte: Option<&u8>| byte.is_some_and(|byte| is_word_byte(*byte));
        (0..self.0.len()).filter_map(move |at| {
            let (before, rest) = self.0.split_at(at);
            let after = rest.strip_prefix(text.as_bytes())?;
            (!is_in_word(before.last()) && !is_in_word(after.first())).then_some((before, after))
        })
    }
}

/// Whether `byte` can be part of a name, a keyword or a number.
pub(crate) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// Guesses whether `word` names a macro, by the convention of writing macros in capitals.
pub(crate) fn is_macro_name(word: &[u8]) -> bool {
    word.len() > 1 && !word.iter().any(u8::is_ascii_lowercase)
}

/// The code `before` a name, without the access path that leads to the name, such as
/// `lines[i]->head.`.
fn without_path_prefix(mut before: &[u8]) -> &[u8] {
    while let Some(mut owner) = before.strip_suffix(b".").or(before.strip_suffix(b"->")) {
        while let Some(opening) = opening_bracket(owner) {
            owner = &owner[..opening];
        }
        before = &owner[..owner.len() - last_word(owner).len()];
    }
    before
}

/// The code `before` a name, without the classes and namespaces that qualify the name, as `Base::`
/// does in `owner.Base::member`.
fn without_qualifiers(mut before: &[u8]) -> &[u8] {
    while let Some(scope) = before.strip_suffix(b"::") {
        before = &scope[..scope.len() - last_word(scope).len()];
    }
    before
}

/// The code from the member's name on, if a `.` follows the name that stands between `before` and
/// `after`. The name may be in parentheses of its own.
fn selected_member<'a>(before: &[u8], after: &'a [u8]) -> Option<&'a [u8]> {
    let is_grouped = before
        .strip_suffix(b"(")
        .is_some_and(|code| code.last().is_none_or(|byte| !is_word_byte(*byte)));
    let after = after.trim_ascii_start();
    let after_group = after.strip_prefix(b").").filter(|_| is_grouped);
    let after_address = after
        .strip_prefix(b")->")
        .filter(|_| before.ends_with(b"(&"));
    after.strip_prefix(b".").or(after_group).or(after_address)
}

/// The name of the innermost function or macro whose arguments hold the end of `code`. It is `]` for
/// the parameters of a lambda, and for a call of an array's element. It is `#` after a
/// directive among the arguments, which may leave the code out.
///
/// Parentheses that group, cast, or follow a keyword are passed over. So are those that hold the
/// arguments of a variable's constructor, as in `Writer writer(`.
fn enclosing_invocation(mut code: &[u8]) -> Option<&[u8]> {
    let is_name = |word: &[u8]| {
        !matches!(
            word,
            b"" | b"if" | b"else" | b"while" | b"for" | b"switch" | b"return" | b"do"
        )
    };
    loop {
        let opening = innermost_opening(code)?;
        if code[opening..].contains(&b'#') {
            return Some(b"#");
        }
        code = code[..opening].trim_ascii_end();
        if code.ends_with(b"]") {
            return Some(b"]");
        }
        let name = last_word(code);
        let earlier = &code[..code.len() - name.len()];
        let earlier = earlier.strip_suffix(b" ").unwrap_or(earlier);
        let follows_type = is_name(last_word(earlier)) && !is_macro_name(name);
        if is_name(name) && !follows_type {
            return Some(name);
        }
    }
}

/// The index of the innermost `(` that is still open at the end of `code`.
fn innermost_opening(code: &[u8]) -> Option<usize> {
    let mut depth = 0;
    code.iter().rposition(|byte| {
        depth += i32::from(*byte == b')') - i32::from(*byte == b'(');
        depth < 0
    })
}

/// The word that `code` ends with, which is empty if it ends with anything else.
fn last_word(code: &[u8]) -> &[u8] {
    let length = code.iter().rev().take_while(|byte| is_word_byte(**byte));
    &code[code.len() - length.count()..]
}

/// Whether `code` ends with a keyword after which a name stands only for a type.
fn is_followed_by_type(code: &[u8]) -> bool {
    let word = str::from_utf8(last_word(code)).unwrap_or_default();
    let is_tag = matches!(word, "struct" | "union" | "class" | "enum");
    // GNU C spells each of these operators with underscores too.
    is_tag
        || matches!(
            word.trim_matches('_'),
            "sizeof" | "alignof" | "Alignof" | "typeof" | "typeof_unqual" | "decltype" | "noexcept"
        )
}

/// The index of the bracket that the last byte of `code` closes, if that byte is a `)` or a `]`.
pub(super) fn opening_bracket(code: &[u8]) -> Option<usize> {
    let mut depth = 0;
    for (at, byte) in code.iter().enumerate().rev() {
        match byte {
            b')' | b']' => depth += 1,
            b'(' | b'[' if depth == 1 => return Some(at),
            b'(' | b'[' if depth > 1 => depth -= 1,
            _ if depth == 0 => return None,
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::CodeLine;

    #[test]
    fn a_name_counts_only_as_a_whole_word() {
        let line = CodeLine(b"reset(&state->head, state_size);");
        assert!(line.has_word("state") && !line.has_word("size"));
        assert!(line.has_member("head") && !line.has_member("state"));
    }

    #[test]
    fn a_member_is_selected_only_from_the_name_just_before_it() {
        let line = CodeLine(b"visit(node->next, node->value, (*other).key);");
        assert!(line.selects("node", "value") && line.selects("other", "key"));
        assert!(!line.selects("next", "value") && !line.selects("node", "key"));
    }

    #[test]
    fn a_record_is_passed_whole_only_to_the_function_whose_argument_it_is() {
        let line = CodeLine(b"if (send((void *)&user, HASH(other), third.length()))");
        assert!(line.passes_whole("user", "send") && !line.passes_whole("user", "receive"));
        assert!(!line.passes_whole("other", "send") && !line.passes_whole("other", ""));
        assert!(
            line.passes_whole("third", "_ZN1T6lengthEv") && !line.passes_whole("third", "send")
        );
    }

    #[test]
    fn a_record_that_only_leads_to_its_members_is_not_alone() {
        assert!(!CodeLine(b"copy(&pair.first, &pair.second);").has_alone("pair"));
        assert!(CodeLine(b"copy(&pair.first, &pair.second);").only_selects_from("pair"));
        assert!(CodeLine(b"copy(&pair.first, &pair);").has_alone("pair"));
        assert!(!CodeLine(b"copy(&pair.first, &pair);").only_selects_from("pair"));
    }
}
