//! Loops. Each has a counter of its own, and runs at most three times.

use super::decisions::Condition;
use super::{Generator, Role};
use crate::differential::program::Expression::{Constant, Read};
use crate::differential::program::{BlockId, End, Expression, Operator, Step, VariableId};
use crate::support::Compiler;

impl Generator {
    pub fn any_loop(&mut self) {
        let c: &[fn(&mut Self)] = &[
            Self::c_for,
            Self::while_loop,
            Self::endless,
            Self::do_while,
            Self::post_decrement,
            Self::goto_loop,
        ];
        let rust: &[fn(&mut Self)] = &[Self::rust_for, Self::while_loop, Self::endless];
        self.random.pick(self.either(c, rust))(self);
    }

    fn bound(&mut self) -> Expression {
        if self.random.one_in(3) {
            Constant(1 + self.random.below(3))
        } else {
            self.operand(&mut self.unread())
                .with_constant(Operator::Remainder, 4)
        }
    }

    fn counter(&mut self) -> VariableId {
        let (bound, name) = (self.bound(), self.fresh_name('n'));
        self.line(format!(
            "{} {name} = {};",
            self.either("unsigned", "let mut"),
            self.text(&bound)
        ));
        let counter = self.bind(name, Role::Counter);
        self.assign(counter, bound);
        counter
    }

    fn count_down(&mut self, counter: VariableId) {
        self.line(format!("{} -= 1;", self.name(counter)));
        self.assign(counter, Read(counter).with_constant(Operator::Subtract, 1));
    }

    fn counter_is(counter: VariableId, operator: Operator) -> Condition {
        Condition::Test(Read(counter).with_constant(operator, 0))
    }

    /// Writes the body and falls into `next`, where `continue` leads too.
    fn loop_body(&mut self, next: BlockId, after: BlockId) {
        self.scoped(|this| {
            this.allow_jump("break;", after);
            this.allow_jump("continue;", next);
            let count = 1 + this.random.below(3);
            this.statements(count);
        });
        self.fall_into(next);
    }

    fn while_loop(&mut self) {
        let counter = self.counter();
        let (head, body, after) = (self.block(), self.block(), self.block());
        let mut condition = Self::counter_is(counter, Operator::Greater);
        if self.random.one_in(3) {
            condition = Condition::And(
                condition.into(),
                self.condition(&mut self.unread().without(counter)).into(),
            );
            // clang computes a loop's `&&` as a value, and branches on that.
            if self.compiler == Compiler::Clang {
                condition = condition.with_last_test_stored();
            }
        }
        self.open(format!("while {} {{", self.condition_text(&condition)));
        self.fall_into(head);
        self.decide(condition, body, after);
        self.current = body;
        self.count_down(counter);
        self.loop_body(head, after);
        self.close("}");
        self.current = after;
    }

    fn endless(&mut self) {
        let counter = self.counter();
        let (head, after) = (self.block(), self.block());
        self.open(self.either("for (;;) {", "loop {"));
        self.fall_into(head);
        self.when(Self::counter_is(counter, Operator::Equal), |this| {
            this.line("break;");
            this.end(End::Jump(after));
        });
        self.count_down(counter);
        self.loop_body(head, after);
        self.close("}");
        self.current = after;
    }

    fn do_while(&mut self) {
        let name = self.fresh_name('n');
        self.line(format!("unsigned {name} = 3;"));
        let counter = self.bind(name, Role::Counter);
        self.assign(counter, Constant(3));
        let (body, test, after) = (self.block(), self.block(), self.block());
        self.open("do {");
        self.fall_into(body);
        self.count_down(counter);
        self.loop_body(test, after);
        let condition = Self::counter_is(counter, Operator::Greater);
        self.close(format!("}} while {};", self.condition_text(&condition)));
        self.decide(condition, body, after);
        self.current = after;
    }

    /// `while (n--)`. The counter has a c-use, and the value that it had has the p-uses.
    fn post_decrement(&mut self) {
        let counter = self.counter();
        let (head, body, after, old) = (self.block(), self.block(), self.block(), self.temporary());
        self.open(format!("while ({}--) {{", self.name(counter)));
        self.fall_into(head);
        self.function.variables[old.0] = Some(self.name(counter).to_owned());
        self.step(Step::Remember(old, counter));
        self.assign(counter, Read(counter).with_constant(Operator::Subtract, 1));
        self.end(End::Branch {
            test: Read(old),
            yes: body,
            no: after,
        });
        self.current = body;
        self.loop_body(head, after);
        self.close("}");
        self.current = after;
    }

    /// A loop with two entries, which makes the graph irreducible.
    fn goto_loop(&mut self) {
        let counter = self.counter();
        let (top, middle) = (self.block(), self.block());
        let goto = |this: &mut Self, target: BlockId| {
            this.line(format!("goto label{};", target.0));
            this.end(End::Jump(target));
        };
        let condition = self.condition(&mut self.unread());
        self.when(condition, |this| goto(this, middle));
        for part in [top, middle] {
            self.open(format!("label{}: {{", part.0));
            self.fall_into(part);
            self.body();
            self.close("}");
        }
        self.when(Self::counter_is(counter, Operator::Greater), |this| {
            this.count_down(counter);
            goto(this, top);
        });
    }

    fn c_for(&mut self) {
        let (bound, name) = (self.bound(), self.fresh_name('i'));
        let (head, body, next, after) = (self.block(), self.block(), self.block(), self.block());
        self.open(format!(
            "for (unsigned {name} = 0; {name} < {}; {name}++) {{",
            self.text(&bound)
        ));
        self.scoped(|this| {
            let index = this.bind(name, Role::Counter);
            this.assign(index, Constant(0));
            this.fall_into(head);
            this.end(End::Branch {
                test: Read(index).with(Operator::Less, bound),
                yes: body,
                no: after,
            });
            this.current = next;
            this.assign(index, Read(index).with_constant(Operator::Add, 1));
            this.end(End::Jump(head));
            this.current = body;
            this.loop_body(next, after);
        });
        self.close("}");
        self.current = after;
    }

    fn rust_for(&mut self) {
        let (bound, name) = (self.bound(), self.fresh_name('i'));
        let (head, body, after) = (self.block(), self.block(), self.block());
        let (start, end) = (self.temporary(), self.temporary());
        self.open(format!("for {name} in 0..{} {{", self.text(&bound)));
        self.assign(start, Constant(0));
        self.assign(end, bound);
        self.fall_into(head);
        self.end(End::Branch {
            test: Read(start).with(Operator::Less, Read(end)),
            yes: body,
            no: after,
        });
        self.current = body;
        self.scoped(|this| {
            let index = this.bind(name, Role::Counter);
            this.assign(index, Read(start));
            this.assign(start, Read(start).with_constant(Operator::Add, 1));
            this.loop_body(head, after);
        });
        self.close("}");
        self.current = after;
    }
}
