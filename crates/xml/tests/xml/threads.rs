//! Threads start with the hook, end with the stream, and keep their panics.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use muster_xml::{Kind, Options, Poll, Side, Spill, Tuples};

use crate::support::{Folder, options, run, spec};

#[test]
fn dropping_a_stream_ends_its_threads() {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    static ENDED: AtomicUsize = AtomicUsize::new(0);
    struct Witness;
    impl Drop for Witness {
        fn drop(&mut self) {
            ENDED.fetch_add(1, SeqCst);
        }
    }
    thread_local!(static WITNESS: Witness = const { Witness });
    let on_thread_start = || WITNESS.with(|_| _ = STARTED.fetch_add(1, SeqCst));
    let options = Options { on_thread_start, ..options(3, 100) };

    let folder = Folder::new();
    let file = folder.write("a.xml", format!("<s>{}</s>", "<p k='1'/>".repeat(20_000)));
    let side = || Side { files: file.clone(), rows: "//p".to_owned(), key: "@k".to_owned() };
    let join = |memory| {
        Tuples::join(side(), side(), Spill { memory, directory: folder.path("").into(), limit: None }, options).unwrap()
    };
    for mut tuples in [Tuples::open(spec(&file, "//p", &["@k"]), options).unwrap(), join(1 << 30), join(1000)] {
        while !matches!(tuples.next_batch(Duration::from_millis(1)).unwrap(), Poll::Ready(_)) {}
    }
    assert_eq!((STARTED.load(SeqCst), ENDED.load(SeqCst)), (12, 12));
}

#[test]
fn a_panic_is_an_error() {
    let folder = Folder::new();
    let on_thread_start = || assert!(rayon::current_thread_index().is_none(), "on purpose");
    let answer = run(&spec(&folder.write("a.xml", "<p/>"), "/p", &[]), Options { on_thread_start, ..options(2, 100) });
    assert!(matches!(answer.error.unwrap().kind, Kind::Panic(text) if text == "on purpose"));
}
