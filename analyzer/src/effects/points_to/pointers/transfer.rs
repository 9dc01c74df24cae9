//! The transfer functions of the points-to analysis: what the result of a load, of pointer
//! arithmetic or of a call points to.

use smallvec::{SmallVec, smallvec};

use super::{AbstractPointer, Number, Pointers, PointsToSet, PointsToTarget};
use crate::base::{FileAddress, Language};
use crate::effects::externals;
use crate::ir::{
    Address, Callee, InstructionId, MemoryEffect, Operand, Operation, Operator, Start,
};
use crate::load::{self, Segment};
use crate::values::{Origin, Purpose};

impl Pointers<'_> {
    /// The transfer function: works out the result of the instruction `at` from its inputs.
    pub(super) fn step(&mut self, at: InstructionId) {
        let instruction = &self.context.routine[at];
        let (points_to, number) = match instruction.operation {
            Operation::AddressOf { to, address } if to.bytes() == 8 => self.of_address(at, address),
            Operation::Copy {
                to: Operand::Register(_),
                from,
                ..
            } => self.copy(at, from),
            Operation::Compute {
                operator,
                to: Some(to @ Operand::Register(_)),
                right,
                ..
            } if to.bytes() == 8 => self.compute(at, operator, right),
            _ => match self.context.routine.callee(at) {
                Some(callee) => (self.call(at, callee), Number::default()),
                None => return,
            },
        };
        self.results[at.index()] = points_to;
        self.numbers[at.index()] = number;
    }

    fn copy(&mut self, at: InstructionId, from: Operand) -> (PointsToSet, Number) {
        match from {
            Operand::Constant { value, .. } => {
                (self.absolute(value as i64), Number::exactly(value as i64))
            }
            Operand::Memory(memory) if memory.bytes == 8 => {
                (self.load(at, memory.address), Number::default())
            }
            _ => (PointsToSet::new(), Number::default()),
        }
    }

    /// The points-to set of the word that the instruction `at` loads from `address`.
    fn load(&mut self, at: InstructionId, address: Address) -> PointsToSet {
        let elf = self.context.tables.elf;
        // The first word at the thread pointer holds the thread pointer itself.
        if address.start == Start::Unknown(None) && address.displacement == 0 {
            return smallvec![self.thread_pointer()];
        }
        // An entry of the global offset table holds the address of a global.
        if let Some(slot) = self.context.routine[at].address_in_binary()
            && elf.is_in(".got", slot)
        {
            return self.pointer_in_binary(slot).into_iter().collect();
        }
        let places = self.of_access(at);
        let copied = places
            .iter()
            .flat_map(|place| self.in_initialiser(*place, 8));
        let mut points_to: PointsToSet = copied.collect();
        points_to.extend(self.pointees(&places));
        points_to
    }

    /// What the pointers at `places` point to.
    fn pointees(&mut self, places: &[AbstractPointer]) -> PointsToSet {
        let mut points_to = PointsToSet::new();
        for place in places {
            let Some((mut holder, offset)) = self.locate(*place) else {
                continue;
            };
            let object = &self.objects[holder];
            let size = (object.layout.bits / 8).max(1) as i64;
            // The pointer is loaded from another object of the same type, as in `p[i].next`.
            if place.is_indexed || !(0..size).contains(&offset) {
                holder = self.objects.unnamed(object.layout.clone(), object.pointer);
            }
            let bit = 8 * offset.rem_euclid(size) as u64;
            let pointee = self
                .objects
                .pointee(holder, bit, &self.context.tables.layouts);
            points_to.extend(
                pointee.map(|object| AbstractPointer::to(PointsToTarget::Object(object), 0)),
            );
        }
        points_to
    }

    fn compute(
        &self,
        at: InstructionId,
        operator: Operator,
        right: Operand,
    ) -> (PointsToSet, Number) {
        let inputs = &self.context.values[at].inputs;
        let constant = right.constant().map(|constant| constant as i64);
        let first = inputs.first().map_or(Origin::Unknown, |input| input.origin);
        let left = self.number(first);
        match (operator, constant) {
            (Operator::Add, Some(bytes)) => self.sum(&[(first, 1)], bytes),
            (Operator::Subtract, Some(bytes)) => self.sum(&[(first, 1)], bytes.wrapping_neg()),
            (Operator::Add, None) if right.memory().is_none() && inputs.len() == 2 => {
                self.sum(&[(first, 1), (inputs[1].origin, 1)], 0)
            }
            (Operator::Add, None) => {
                let own = inputs.last().map_or(Origin::Unknown, |input| input.origin);
                self.sum(&[(own, 1), (Origin::Unknown, 1)], 0)
            }
            (Operator::ShiftLeft, Some(count @ 0..32)) => {
                (PointsToSet::new(), left.times(1 << count))
            }
            (Operator::Multiply, Some(factor)) => (PointsToSet::new(), left.times(factor)),
            _ => (PointsToSet::new(), Number::default()),
        }
    }

    /// The sum of `constant` and the `terms`, each of which is a value and its scale. The first
    /// unscaled term that is a pointer is taken as the base.
    ///
    /// gcc adds a part of a member's offset to the index, so the constant parts of the other terms
    /// count towards the offset.
    fn sum(&self, terms: &[(Origin, i64)], constant: i64) -> (PointsToSet, Number) {
        let mut points_to = PointsToSet::new();
        let mut number = Number::exactly(constant);
        for &(origin, scale) in terms {
            let own = self.of_origin(origin);
            if scale == 1 && points_to.is_empty() && !own.is_empty() {
                points_to = own;
            } else {
                let mut term = self.number(origin).times(scale);
                // rustc folds no offset into an index. So a constant there is the source's own,
                // such as the `- 1` of `items[count - 1]`, and does not move the pointer out of its
                // array.
                if self.context.language == Language::Rust && !term.is_exact {
                    term.constant = 0;
                }
                number = number.plus(term);
            }
        }
        if points_to.is_empty() {
            return (points_to, number);
        }
        let moved = points_to.into_iter().map(|pointer| pointer.plus(number));
        (moved.collect(), Number::default())
    }

    pub(super) fn of_address(&self, at: InstructionId, address: Address) -> (PointsToSet, Number) {
        let inputs = self.context.values[at].inputs.iter();
        let mut origins = inputs
            .filter(|input| input.purpose == Purpose::Address)
            .map(|input| input.origin);
        let mut terms: SmallVec<[(Origin, i64); 2]> = SmallVec::new();
        let index = address.index.map(|(_, scale)| i64::from(scale));
        for scale in address.base().map(|_| 1).into_iter().chain(index) {
            terms.push((origins.next().unwrap_or(Origin::Unknown), scale));
        }
        let (points_to, number) = self.sum(&terms, address.displacement);
        let points_to = match address.start {
            Start::Binary => {
                smallvec![
                    AbstractPointer::to(PointsToTarget::Segment(Segment::Binary), 0).plus(number)
                ]
            }
            Start::Unknown(_) => smallvec![self.thread_pointer().plus(number)],
            _ if points_to.is_empty() => {
                let mut absolute = self.absolute(number.constant);
                for pointer in &mut absolute {
                    pointer.is_indexed = !number.is_exact;
                }
                absolute
            }
            _ => points_to,
        };
        (points_to, number)
    }

    /// The points-to set of a call's result. Unless the callee has a model that tells more, that is
    /// the summary object of the type which it returns a pointer to.
    fn call(&mut self, at: InstructionId, callee: &Callee) -> PointsToSet {
        let first = self.context.argument(at, 0);
        let first = first.map(|it| self.of_input(it, at)).unwrap_or_default();
        if callee.memory == MemoryEffect::ThreadLocalAddress {
            return self.thread_local(&first).into_iter().collect();
        }
        if let Some(symbols) = externals::wrapped_thread_local(callee.symbol) {
            let globals = &self.context.tables.globals;
            let global = symbols.iter().find_map(|it| globals.thread_local(it));
            let segment = PointsToTarget::Segment(Segment::Thread);
            let pointer = global.map(|it| AbstractPointer::to(segment, it.offset as i64));
            return pointer.into_iter().collect();
        }
        if callee.memory == MemoryEffect::OpensSmartPointer {
            let pointees = self.pointees(&first);
            if !pointees.is_empty() {
                return pointees;
            }
        }
        let layouts = &self.context.tables.layouts;
        let result = callee.signature.and_then(|signature| signature.result());
        let Some(pointer) = result.and_then(|ty| layouts.of(ty).pointee()) else {
            return PointsToSet::new();
        };
        let target = layouts.target(pointer);
        let object = target.map(|layout| self.objects.unnamed(layout, Some(pointer)));
        object
            .map(|object| AbstractPointer::to(PointsToTarget::Object(object), 0))
            .into_iter()
            .collect()
    }

    /// The result of `__tls_get_addr`. Its argument `request` points to two words in the global
    /// offset table, of which the second is the variable's offset in the thread-local block. See
    /// the general dynamic model in
    /// <https://docs.oracle.com/cd/E19082-01/819-0690/chapter8-60/index.html>.
    fn thread_local(&self, request: &[AbstractPointer]) -> Option<AbstractPointer> {
        let tables = self.context.tables;
        let second = FileAddress(request.first()?.offset as u64) + 8;
        let offset = match tables.elf.pointer_at(second)? {
            load::ElfPointer::Local(offset) => offset.0,
            load::ElfPointer::Import { name, .. } => tables.globals.thread_local(name)?.offset,
        };
        Some(AbstractPointer::to(
            PointsToTarget::Segment(Segment::Thread),
            offset as i64,
        ))
    }

    /// The thread pointer, which points to the end of the program's thread-local block.
    fn thread_pointer(&self) -> AbstractPointer {
        let offset = self.context.tables.elf.tls_size as i64;
        AbstractPointer::to(PointsToTarget::Segment(Segment::Thread), offset)
    }
}
