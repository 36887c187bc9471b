//! What the hub's mirrors need of the spool: knowing that the backend is idle, and an exchange of words with it.

use super::Spool;
use super::queue::Chunk;
use crate::lock;
use crate::protocol::{Part, ScanId, Stream};

impl Spool {
    /// Comes once the backend waits for rows of this scan, and there are none.
    pub async fn starved(&self, scan: ScanId) {
        loop {
            let pulled = self.room.notified();
            if lock(&self.state).queues[&Stream::Scan(scan)].is_starved() {
                return;
            }
            pulled.await;
        }
    }

    /// Gives the backend a part at once, unless the scan's stream is whole.
    pub fn tell(&self, scan: ScanId, part: Part) {
        let mut state = lock(&self.state);
        if let Some(queue) = state.queues.get_mut(&Stream::Scan(scan)).filter(|queue| queue.writers > 0) {
            queue.push(Chunk::Memory(part));
            self.ready.notify_one();
        }
    }

    /// The backend has read a loan, or found it damaged.
    pub fn acknowledge(&self, scan: ScanId, loan: u64, sound: bool) {
        self.receipts.send_modify(|receipts| {
            receipts.insert(scan, (loan, sound));
        });
    }

    /// Whether the backend could read a loan, once it has tried.
    pub async fn receipt(&self, scan: ScanId, loan: u64) -> bool {
        let mut receipts = self.receipts.subscribe();
        let found = receipts.wait_for(|receipts| receipts.get(&scan).is_some_and(|last| last.0 == loan)).await;
        found.is_ok_and(|receipts| receipts[&scan].1)
    }
}
