//! The routines of a binary, ready to be run on formulas, and which calls are worth following.

use std::ops::Range;
use std::sync::{Arc, OnceLock, RwLock};

use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::exposure::{Exposure, taken_addresses};
use super::macros::Macros;
use super::walk::{Bounds, Shape, Walk};
use super::world::{State, World};
use crate::base::{FileAddress, Language};
use crate::ir::{BlockId, Callee, End, InstructionId, Operation, Register, Role, Routine};
use crate::lift::{Callees, lift};
use crate::load::{
    Die, Dwarf, ExceptionTables, Signature, Subprogram, Survey, Variable, is_about_sharing,
    volatile_names,
};
use crate::source::{FileId, Files, c, path_of};
use crate::values::{Base, Frame, Values};

/// How many calls deep to follow. `next` on a Rust range takes four.
const MAX_DEPTH: u8 = 7;
/// The most bytes of code in a callee.
const MAX_BYTES: u64 = 1500;
/// The most instructions that one call may run. Rust and C++ need many calls for what C writes out.
const MAX_COST: usize = 1000;
const MAX_COST_IN_C: usize = 250;

/// A routine of the project's own.
pub(crate) struct Own<'a> {
    pub range: Range<FileAddress>,
    pub survey: &'a Survey<'a>,
    pub die: Die<'a>,
}

/// What the prover needs of a binary.
pub(crate) struct Sources<'a> {
    pub dwarf: &'a Dwarf<'a>,
    pub files: &'a Files<'a>,
    pub callees: &'a Callees<'a>,
    pub exceptions: &'a ExceptionTables,
    /// In order of address.
    pub own: Vec<Own<'a>>,
}

pub(crate) struct Library<'a> {
    pub(super) sources: Sources<'a>,
    volatile: OnceLock<FxHashSet<&'a str>>,
    macros: RwLock<FxHashMap<FileId, Arc<Macros>>>,
    /// By address and depth. The depth is part of the key so that the order of questions changes no
    /// answer.
    followed: RwLock<FxHashMap<(FileAddress, u8), IfFollowed<'a>>>,
    /// Found when they are first needed.
    pub(super) calls: OnceLock<super::callers::Calls>,
}

type IfFollowed<'a> = Option<Arc<Followed<'a>>>;

/// A routine, with all that running it needs.
pub(super) struct Subject<'a> {
    pub routine: Routine<'a>,
    pub shape: Shape,
    pub exposure: Arc<Exposure>,
    /// The instructions that may read volatile or atomic memory.
    pub shared: FixedBitSet,
    /// The blocks that end by asking for memory.
    pub allocating: FixedBitSet,
    /// By block: the stack and frame pointers at its start.
    frames: Vec<Frame>,
    /// By the block that calls it.
    pub followed: FxHashMap<BlockId, Arc<Followed<'a>>>,
}

/// A callee that is small, and has no loop on the way to its return.
pub(super) struct Followed<'a> {
    pub subject: Subject<'a>,
    pub walk: Walk,
    /// Its instructions, with those of the callees that it follows.
    cost: usize,
}

impl Subject<'_> {
    /// Gives `state` the stack and frame pointers that hold whenever `block` starts.
    pub fn restore_frame(&self, world: &mut World, block: BlockId, state: &mut State) {
        let Frame { rsp, rbp } = self.frames[block.index()];
        // Beside a frame pointer, the stack pointer may differ from one path to another.
        let (register, value) = if rbp.is_in_frame() {
            (Register::FRAME, rbp)
        } else {
            (Register::STACK, rsp)
        };
        if value.base == Base::Cfa && !value.indexed {
            state
                .machine
                .set(register, world.frame_address(value.offset));
        }
    }
}

impl<'a> Library<'a> {
    pub fn new(sources: Sources<'a>) -> Self {
        Self {
            sources,
            volatile: OnceLock::new(),
            macros: RwLock::default(),
            followed: RwLock::default(),
            calls: OnceLock::new(),
        }
    }

    pub(super) fn own_at(&self, address: FileAddress) -> Option<&Own<'a>> {
        let own = &self.sources.own;
        let after = own.partition_point(|own| own.range.start <= address);
        own[..after]
            .last()
            .filter(|own| own.range.contains(&address))
    }

    pub(super) fn lift(&self, range: Range<FileAddress>) -> Option<Routine<'a>> {
        let routine = self.lift_with(range.clone(), &[])?;
        let mut indirect = routine
            .blocks
            .iter()
            .filter(|block| matches!(block.end, End::Indirect(_)));
        if indirect.nth(routine.jump_tables.len()).is_none() {
            return Some(routine);
        }
        // Only DWARF knows all the labels that a computed `goto` can reach.
        let own = self.own_at(range.start)?;
        self.lift_with(range, &Subprogram::read(own.die, &own.survey.lines).labels)
    }

    fn lift_with(&self, range: Range<FileAddress>, labels: &[FileAddress]) -> Option<Routine<'a>> {
        let Sources {
            callees,
            exceptions,
            ..
        } = self.sources;
        let sites = exceptions.of(range.start, callees.elf).ok()?;
        lift(range, labels, &sites, callees).ok()
    }

    /// `routine` must be one of the project's own. `None` if control can arrive in ways that it
    /// does not show.
    pub(super) fn subject(&self, routine: Routine<'a>) -> Option<Subject<'a>> {
        let signature = self.own_at(routine.range.start)?.die.signature();
        let (mut subject, _) = self.prepare(routine, signature)?;
        let all = subject.shape.set_of(subject.routine.order.iter().copied());
        self.follow_calls(&mut subject, &all, 0);
        Some(subject)
    }

    /// Without its callees.
    fn prepare(&self, routine: Routine<'a>, signature: Signature) -> Option<(Subject<'a>, Values)> {
        if routine.has_outside_entries
            || routine
                .callees()
                .any(|callee| callee.role == Role::ReturnsTwice)
        {
            return None;
        }
        let own = self.own_at(routine.range.start);
        let language = match own {
            Some(own) => own.survey.language,
            None if signature.is_rust() => Language::Rust,
            None => Language::Cpp,
        };
        let subprogram = own.map(|own| Subprogram::read(own.die, &own.survey.lines));
        let descriptions = subprogram
            .iter()
            .flat_map(|subprogram| &subprogram.descriptions);
        let variables: Vec<&Variable> = descriptions
            .flat_map(|description| &description.variables)
            .collect();
        let values = Values::of(&routine, &[], language).ok()?;
        let mut subject = Subject {
            shape: Shape::of(&routine),
            exposure: Arc::new(Exposure::of(&routine, &values, &variables, language)),
            shared: FixedBitSet::with_capacity(routine.instructions.len()),
            allocating: FixedBitSet::with_capacity(routine.blocks.len()),
            frames: routine
                .blocks
                .iter()
                .map(|block| values[block.first()].frame)
                .collect(),
            followed: FxHashMap::default(),
            routine,
        };
        self.mark(&mut subject, signature, own);
        Some((subject, values))
    }

    /// Fills in `shared` and `allocating`.
    fn mark(&self, subject: &mut Subject, signature: Signature, own: Option<&Own>) {
        let routine = &subject.routine;
        let inlined = signature.inlined_sharing();
        let in_c = own
            .map(|own| own.survey)
            .filter(|survey| survey.language != Language::Rust);
        let mut lines = FxHashMap::default();
        for at in routine.instruction_ids() {
            let address = routine.address(at);
            let mut is_shared = inlined.iter().any(|range| range.contains(&address));
            if let Some(survey) = in_c
                && routine[at].memory().is_some()
            {
                let location = survey.lines.at(address);
                let key = (location.file, location.position);
                is_shared |= *lines
                    .entry(key)
                    .or_insert_with(|| self.is_shared_in_c(survey, address));
            }
            subject.shared.set(at.index(), is_shared);
        }
        for block in routine.ids() {
            subject.allocating.set(
                block.index(),
                self.allocates(routine, routine[block].last(), in_c),
            );
        }
    }

    /// Whether the source near `address` names anything volatile or atomic, or a macro that may
    /// hide that.
    fn is_shared_in_c(&self, survey: &Survey, address: FileAddress) -> bool {
        let location = survey.lines.at(address);
        let Some(file) = location.file else {
            // What a header of C++ inlines is known by its name.
            return survey.language == Language::C && location.position.line > 0;
        };
        let volatile = self
            .volatile
            .get_or_init(|| volatile_names(self.sources.dwarf));
        let macros = self.macros_of(file, volatile);
        let contents = self.sources.files.contents(file);
        let text = &contents.text;
        let word = text.word_at(text.in_characters(location.position));
        let line = location.position.line;
        contents.stale
            || c::is_macro_name(word) && !macros.defines(word)
            || (line.saturating_sub(1)..=line.saturating_add(1))
                .any(|near| macros.shares(text.line(near), volatile))
    }

    fn macros_of(&self, file: FileId, volatile: &FxHashSet<&str>) -> Arc<Macros> {
        if let Some(known) = self.macros.read().expect("no holder panics").get(&file) {
            return Arc::clone(known);
        }
        let files = self.sources.files;
        let root = files.root();
        let macros = Arc::new(Macros::of(root, &path_of(root, files.name(file)), volatile));
        self.macros
            .write()
            .expect("no holder panics")
            .insert(file, Arc::clone(&macros));
        macros
    }

    /// Whether `at` calls an allocator. One behind a pointer is known by the words on its line.
    fn allocates(&self, routine: &Routine, at: InstructionId, in_c: Option<&Survey>) -> bool {
        let Some(callee) = routine.callee(at) else {
            return false;
        };
        let mut name = callee.symbol.to_lowercase();
        if name.is_empty()
            && let Some(location) = in_c.map(|survey| survey.lines.at(routine.address(at)))
            && let Some(file) = location.file
        {
            let line = self
                .sources
                .files
                .contents(file)
                .text
                .line(location.position.line);
            name = String::from_utf8_lossy(line).to_lowercase();
        }
        (name.contains("alloc") || name.contains("strdup") || name.contains("strndup"))
            && callee.signature.is_none_or(Signature::returns_pointer)
    }

    /// Returns what following them costs.
    fn follow_calls(&self, subject: &mut Subject<'a>, blocks: &FixedBitSet, depth: u8) -> usize {
        let mut cost = 0;
        for block in blocks.ones().map(BlockId::new) {
            if let End::Call {
                callee,
                returns: Some(_),
                ..
            } = &subject.routine[block].end
                && let Some(followed) = self.follow(callee, depth)
            {
                cost += followed.cost;
                subject.followed.insert(block, followed);
            }
        }
        cost
    }

    fn follow(&self, callee: &Callee<'a>, depth: u8) -> Option<Arc<Followed<'a>>> {
        let (start, size) = callee.code?;
        if size > MAX_BYTES || depth == MAX_DEPTH || !self.can_trust(callee, start) {
            return None;
        }
        if let Some(known) = self.followed.read().ok()?.get(&(start, depth)) {
            return known.clone();
        }
        let followed = self
            .read(start..start + size, callee.signature?, depth)
            .map(Arc::new);
        self.followed
            .write()
            .ok()?
            .insert((start, depth), followed.clone());
        followed
    }

    /// Whether the code at `start` is what the call runs, and any shared memory in it can be told.
    fn can_trust(&self, callee: &Callee, start: FileAddress) -> bool {
        const STANDARD: [&str; 5] = ["_ZNSt", "_ZNKSt", "_ZSt", "_ZN9__gnu_cxx", "_ZNK9__gnu_cxx"];
        let is_standard = STANDARD
            .iter()
            .any(|prefix| callee.symbol.starts_with(prefix));
        let is_rust = callee.signature.is_some_and(Signature::is_rust);
        if is_standard || is_rust {
            // Every binary has the same code for a template of the standard library.
            return (is_standard || !callee.is_replaceable)
                && !callee.only_checks()
                && !is_about_sharing(callee.symbol);
        }
        !callee.is_replaceable && self.own_at(start).is_some()
    }

    fn read(
        &self,
        range: Range<FileAddress>,
        signature: Signature,
        depth: u8,
    ) -> Option<Followed<'a>> {
        let (mut subject, values) = self.prepare(self.lift(range)?, signature)?;
        let Subject { routine, shape, .. } = &subject;
        let returns: Vec<BlockId> = routine
            .ids()
            .filter(|block| matches!(routine[*block].end, End::Return))
            .collect();
        let jumps_on = returns
            .iter()
            .any(|block| routine[routine[*block].last()].operation != Operation::Return);
        // An argument on the stack lies in the caller's frame, where nothing says that a pointer
        // can reach it.
        if jumps_on
            || taken_addresses(routine, &values)
                .iter()
                .any(|(address, _)| address.offset >= 0)
        {
            return None;
        }
        let ends = shape.set_of([]);
        let within = shape.leading_to(returns, &ends);
        let bounds = Bounds {
            starts: &[(None, Routine::ENTRY)],
            within: &within,
            ends: &ends,
            horizon: usize::MAX,
        };
        let walk = Walk::within_limits(shape, &bounds, &[]);
        if walk.has_loops() {
            return None;
        }
        let own_cost: usize = walk
            .visits
            .iter()
            .map(|visit| routine[visit.block].span.len())
            .sum();
        let is_c = self
            .own_at(routine.range.start)
            .is_some_and(|own| own.survey.language == Language::C);
        let cost = own_cost + self.follow_calls(&mut subject, &within, depth + 1);
        (cost <= if is_c { MAX_COST_IN_C } else { MAX_COST }).then_some(Followed {
            subject,
            walk,
            cost,
        })
    }
}
