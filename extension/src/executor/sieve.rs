//! Below a hash join of two scans, one notes its keys and the other drops most rows that have no match. A look-up in a
//! big hash table waits for memory twice, where one in a few bits for each key stays in the processor's cache.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::{Rc, Weak};

use crate::pg::{self, Equality, Explain, Scan, ScanNode, Slot};

/// With three of them set for each key, at most about four rows in a hundred pass by chance.
const BITS_PER_KEY: usize = 8;
/// After this many rows, a sieve that passes most of them is given up.
const TRIAL: u64 = 8192;

/// A Bloom filter in which a key's bits share a word.
struct Bits(Vec<u64>);

/// Empty until the hashed side has been read to its end.
type Shared = OnceCell<Bits>;

thread_local! {
    /// By statement and join.
    static SHARED: RefCell<HashMap<(usize, usize), Weak<Shared>>> = RefCell::default();
}

impl Bits {
    fn of(hashes: &[u32]) -> Bits {
        let mut bits = Bits(vec![0; (hashes.len() * BITS_PER_KEY / 64).next_power_of_two()]);
        for &hash in hashes {
            let (word, mask) = bits.place(hash);
            bits.0[word] |= mask;
        }
        bits
    }

    fn place(&self, hash: u32) -> (usize, u64) {
        let mixed = u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (hash as usize & (self.0.len() - 1), 1 << (mixed >> 58) | 1 << (mixed >> 52 & 63) | 1 << (mixed >> 46 & 63))
    }

    fn may_have(&self, hash: u32) -> bool {
        let (word, mask) = self.place(hash);
        self.0[word] & mask == mask
    }
}

struct Sieve {
    scan: Box<dyn Scan>,
    column: usize,
    equality: Equality,
    bits: Rc<Shared>,
    role: Role,
    passed: u64,
    dropped: u64,
}

enum Role {
    /// The hashes so far, and how many there is room for.
    Noting(Vec<u32>, usize),
    Sifting,
    Idle,
}

pub fn sifted(scan: Box<dyn Scan>, node: ScanNode, flags: i32) -> Box<dyn Scan> {
    // Another pass might bring other keys.
    let Some(key) = node.hash_key().filter(|_| !node.may_rescan(flags)) else { return scan };
    let bits = SHARED.with_borrow_mut(|shared| {
        shared.retain(|_, bits| bits.strong_count() > 0);
        let known = shared.entry((node.statement(), key.join)).or_default();
        let bits = known.upgrade().unwrap_or_default();
        *known = Rc::downgrade(&bits);
        bits
    });
    let role = if key.is_hashed { Role::Noting(Vec::new(), pg::work_mem_bytes() / 4) } else { Role::Sifting };
    let equality = Equality::new(key.operator, key.collation, node.memory());
    Box::new(Sieve { scan, column: key.column, equality, bits, role, passed: 0, dropped: 0 })
}

impl Scan for Sieve {
    fn next(&mut self, slot: Slot) -> bool {
        while self.scan.next(slot) {
            let mut hash =
                |is_left| slot.value(self.column).map(|value| slot.memory().run(|| self.equality.hash(value, is_left)));
            match (&mut self.role, self.bits.get()) {
                (Role::Noting(hashes, room), _) if hashes.len() < *room => hashes.extend(hash(false)),
                (Role::Noting(..), _) => self.role = Role::Idle,
                (Role::Sifting, Some(bits)) if hash(true).is_some_and(|hash| !bits.may_have(hash)) => {
                    self.dropped += 1;
                    slot.recycle();
                    pg::check_for_interrupts();
                    continue;
                }
                (Role::Sifting, Some(_)) if self.passed > TRIAL.max(self.dropped) => self.role = Role::Idle,
                (Role::Sifting, Some(_)) => self.passed += 1,
                _ => {}
            }
            return true;
        }
        if let Role::Noting(hashes, _) = std::mem::replace(&mut self.role, Role::Idle) {
            self.bits.get_or_init(|| Bits::of(&hashes));
        }
        false
    }

    fn rescan(&mut self) {
        self.scan.rescan();
    }

    fn end(&mut self) {
        self.scan.end();
    }

    fn explain(&self, output: Explain) {
        self.scan.explain(output);
        if self.dropped > 0 {
            output.number("Rows Removed by Join Keys", self.dropped);
        }
    }
}
