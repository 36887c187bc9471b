//! A scan of a table stored by columns, on several processors, after Grigoriev and Ermakov (2012).

use crate::Moments;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    Everything,
    Disks,
    Nothing,
}

/// How the wait for a shared device is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    /// M/M/1: requests keep coming however many wait, so it overstates the wait and can saturate.
    Open,
    /// Machine repair: a processor that waits asks for nothing more.
    Closed,
}

/// Rates are operations in a unit of time.
#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub sharing: Sharing,
    pub queue: Queue,
    pub processors: usize,
    pub disks: f64,
    pub block_rate: f64,
    pub memory_rate: f64,
    pub network_rate: f64,
    pub processor_rate: f64,
    /// The chance that a block is not in the buffers.
    pub misses: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Column {
    /// Compression included.
    pub rows_per_block: f64,
    /// For each row: those of its filter, or 1 if it has none.
    pub operations: f64,
}

#[derive(Clone, Debug)]
pub struct Scan {
    /// Of all processors together.
    pub rows: f64,
    pub columns: Vec<Column>,
    /// The chance that a row passes all the columns' filters.
    pub passes: f64,
    /// The condition on several columns that such a row then meets.
    pub residual_operations: f64,
    pub residual_passes: f64,
}

/// The time of a request, waiting included, in service times, where `load` is the device's use by the other clients.
pub fn machine_repair(clients: usize, load: f64) -> f64 {
    if clients <= 1 || load <= 0.0 {
        return 1.0;
    }
    let thinking = (clients - 1) as f64 / load;
    let queued = (1..clients).fold(0.0, |queued, present| present as f64 * (1.0 + queued) / (thinking + 1.0 + queued));
    1.0 + queued
}

impl Machine {
    /// One operation of a device to which the other processors send `arrivals`.
    fn shared(&self, rate: f64, arrivals: f64) -> Option<Moments> {
        match self.queue {
            Queue::Open => (arrivals < rate).then(|| 1.0 / (rate - arrivals)),
            Queue::Closed => Some(machine_repair(self.processors, arrivals / rate) / rate),
        }
        .map(Moments::exponential)
    }
}

impl Scan {
    /// The time of one processor, or `None` if a device is saturated.
    pub fn time(&self, machine: &Machine) -> Option<Moments> {
        let (processors, results) = (machine.processors.max(1) as f64, self.passes * self.residual_passes);
        let (memory, processor) =
            (Moments::exponential(1.0 / machine.memory_rate), Moments::exponential(1.0 / machine.processor_rate));
        let row = |block: Moments, network: Moments| {
            let column = |column: &Column| {
                block.maybe(machine.misses / column.rows_per_block)
                    + memory.times(2.0)
                    + processor.times(column.operations)
            };
            let result = (memory.times(2.0) + network).maybe(self.residual_passes);
            self.columns.iter().map(column).sum::<Moments>()
                + (processor.times(self.residual_operations) + result).maybe(self.passes)
        };
        // Where everything is shared, a result is passed on through memory.
        let in_memory = machine.sharing == Sharing::Everything;
        let unqueued = if in_memory { memory } else { Moments::exponential(1.0 / machine.network_rate) };
        let others_rows = (processors - 1.0) / row(Moments::default(), unqueued).mean;
        let blocks: f64 = self.columns.iter().map(|column| machine.misses / column.rows_per_block).sum();
        let arrivals = if machine.sharing == Sharing::Nothing { 0.0 } else { others_rows * blocks / machine.disks };
        let block = machine.shared(machine.block_rate, arrivals)?;
        let network = if in_memory { memory } else { machine.shared(machine.network_rate, others_rows * results)? };
        Some(row(block, network).times(self.rows / processors))
    }
}
