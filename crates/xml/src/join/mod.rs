//! The hash join by value.
//!
//! The input with fewer bytes is hashed, and the threads that parse the other one probe the table, which they share.
//! If the table outgrows its memory, both inputs are divided by hash into partitions in a temporary file, and the
//! threads join those pair by pair.

mod block;
mod partition;
mod table;

use std::hash::RandomState;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use self::block::Block;
use self::partition::{Partition, Partitions, Store};
use self::table::Table;
use crate::batch::Batch;
use crate::error::{Error, Kind, Result};
use crate::files;
use crate::position::Position;
use crate::scan::scan;
use crate::spec::{Column, Plan, Side, Spec, Spill};
use crate::task::Task;

/// Reading a partition's partner this many times costs less than dividing both again.
const PASSES: u64 = 3;

pub struct Join {
    left: Plan,
    right: Plan,
    spill: Spill,
}

impl Join {
    pub fn new(left: Side, right: Side, spill: Spill) -> Result<Self> {
        let plan = |Side { files, rows, key }| {
            Plan::new(Spec { files, rows, columns: vec![Column::text(&key), Column::xml(".")] })
        };
        Ok(Self { left: plan(left)?, right: plan(right)?, spill })
    }

    pub fn run(&self, task: &Task) -> Result<()> {
        let (left, right) = (Input::new(&self.left, task)?, Input::new(&self.right, task)?);
        let hashes_left = left.bytes <= right.bytes;
        let run = Run {
            task,
            memory: self.spill.memory,
            store: Store::new(&self.spill),
            hasher: RandomState::new(),
            hashes_left,
        };
        let outcome = if hashes_left { run.join(&left, &right) } else { run.join(&right, &left) };
        outcome.map_err(|error| match error.kind {
            Kind::Repeated(path) => Error { kind: Kind::RepeatedKey(path), ..error },
            _ => error,
        })
    }
}

struct Input<'a> {
    plan: &'a Plan,
    files: Vec<Arc<Path>>,
    bytes: u64,
}

impl<'a> Input<'a> {
    fn new(plan: &'a Plan, task: &Task) -> Result<Self> {
        let files = files::find(&plan.files, task.stop)?;
        let mut bytes = 0;
        for file in &files {
            task.stop.check()?;
            bytes += file.metadata().map_err(|source| Kind::Read { path: file.to_path_buf(), source })?.len();
        }
        Ok(Self { plan, files, bytes })
    }
}

struct Run<'a> {
    task: &'a Task<'a>,
    memory: usize,
    store: Store<'a>,
    hasher: RandomState,
    hashes_left: bool,
}

impl Run<'_> {
    fn join(&self, hashed: &Input, probing: &Input) -> Result<()> {
        let (blocks, spilled) = self.collect(hashed)?;
        let Some(hashed) = spilled else {
            let table = Table::new(blocks);
            return self.each_block(probing, |block| self.probe(&table, &block));
        };
        let partners = Partitions::new(0);
        self.each_block(probing, |block| partners.add(&block, &self.store))?;
        let pairs: Vec<_> = hashed.finish().zip(partners.finish()).collect();
        let total = pairs.iter().map(|(hashed, _)| hashed.bytes).sum();
        self.task.pool.install(|| {
            pairs.into_par_iter().try_for_each(|(hashed, probing)| self.join_partitions(hashed, probing, 0, total))
        })
    }

    fn each_block(&self, input: &Input, take: impl Fn(Block) -> Result<()> + Sync) -> Result<()> {
        scan(self.task, input.plan, &input.files, |batch| take(Block::keyed(&batch, &self.hasher)), Ok)
    }

    /// Reads the input into memory if it fits, and else into partitions.
    fn collect(&self, input: &Input) -> Result<(Vec<Block>, Option<Partitions>)> {
        let spilled = OnceLock::<Partitions>::new();
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        let stage = |batch| {
            let block = Block::keyed(&batch, &self.hasher);
            match spilled.get() {
                Some(partitions) => partitions.add(&block, &self.store).map(|()| None),
                None => Ok(Some(block).filter(|block| !block.is_empty())),
            }
        };
        scan(self.task, input.plan, &input.files, stage, |block| {
            bytes += block.as_ref().map_or(0, Table::bytes_for);
            blocks.extend(block);
            if bytes > self.memory {
                let partitions = spilled.get_or_init(|| Partitions::new(0));
                for block in blocks.drain(..) {
                    self.task.stop.check()?;
                    partitions.add(&block, &self.store)?;
                }
            }
            Ok(())
        })?;
        Ok((blocks, spilled.into_inner()))
    }

    /// `whole` is the size of what `hashed` was divided from.
    fn join_partitions(&self, mut hashed: Partition, probing: Partition, level: u32, whole: u64) -> Result<()> {
        if hashed.bytes == 0 || probing.bytes == 0 {
            return Ok(());
        }
        let memory = self.memory / self.task.pool.current_num_threads();
        // A partition that the last division did not halve is mostly one key, and no hash will divide that.
        if hashed.bytes / PASSES > memory as u64 && hashed.bytes <= whole / 2 && level < partition::LAST_LEVEL {
            let mut pairs = self.divide(hashed, level + 1)?.finish().zip(self.divide(probing, level + 1)?.finish());
            return pairs.try_for_each(|pair| self.join_partitions(pair.0, pair.1, level + 1, hashed.bytes));
        }
        while let Some(blocks) = self.read(&mut hashed, memory)? {
            let table = Table::new(blocks);
            let mut probing = probing;
            while let Some(blocks) = self.read(&mut probing, self.task.part_bytes)? {
                self.probe(&table, &Block::concat(&blocks))?;
            }
        }
        Ok(())
    }

    fn divide(&self, mut partition: Partition, level: u32) -> Result<Partitions> {
        let smaller = Partitions::new(level);
        while let Some(blocks) = self.read(&mut partition, self.task.part_bytes)? {
            smaller.add(&Block::concat(&blocks), &self.store)?;
        }
        Ok(smaller)
    }

    /// Takes blocks from a partition until they fill `memory`; `None` if it has no more.
    fn read(&self, partition: &mut Partition, memory: usize) -> Result<Option<Vec<Block>>> {
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        while bytes <= memory
            && let Some(block) = partition.pop(&self.store)?
        {
            self.task.stop.check()?;
            bytes += Table::bytes_for(&block);
            blocks.push(block);
        }
        Ok(Some(blocks).filter(|blocks| !blocks.is_empty()))
    }

    fn probe(&self, table: &Table, block: &Block) -> Result<()> {
        let empty = || Batch::new(None, vec![false; 3]);
        let mut batch = empty();
        for tuple in block.tuples() {
            for partner in table.matches(tuple) {
                let (left, right) = if self.hashes_left { (partner, tuple) } else { (tuple, partner) };
                let row = batch.add_row(Position::START);
                for (column, text) in [tuple.key, left.element, right.element].into_iter().enumerate() {
                    let value = batch.add_value(row, column).expect("a new row is empty");
                    batch.set_value(value, |out| out.push_str(text));
                }
                // One tuple may have any number of partners.
                if batch.bytes() >= self.task.part_bytes {
                    self.task.emit(std::mem::replace(&mut batch, empty()))?;
                }
            }
        }
        self.task.emit(batch)
    }
}
