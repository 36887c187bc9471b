use std::pin::pin;

use tokio::time::timeout;

use super::*;
use crate::protocol::Part;

const CHUNK: usize = 64 << 10;
/// Three times what fits in memory.
const CHUNKS: usize = 3 * MEMORY / CHUNK;
const SOON: Duration = Duration::from_millis(50);

struct Fixed(Waiting, Notify);

impl Rivals for Fixed {
    fn waiting(&self) -> Waiting {
        self.0
    }

    fn arrivals(&self) -> &Notify {
        &self.1
    }
}

fn spool(scans: usize) -> Arc<Spool> {
    Spool::new(std::iter::repeat_n(1, scans), 1, &std::env::temp_dir())
}

async fn fill(sink: &mut Sink, stream: Stream, waiting: Waiting) {
    for i in 0..CHUNKS {
        sink.rows(stream, 1, vec![i as u8; CHUNK], &Fixed(waiting, Notify::new())).await;
    }
}

/// The first byte of each chunk, and the outcomes.
async fn drain(spool: &Spool, stream: Stream) -> (Vec<u8>, Vec<Outcome>) {
    let (mut marks, mut outcomes) = (Vec::new(), Vec::new());
    loop {
        spool.pull(stream, 256 << 10);
        let Reply::Delivery(delivery) = spool.next().await else { panic!("the job failed") };
        assert!(lock(&spool.state).memory < 2 * MEMORY);
        for part in delivery.parts {
            if let Part::Rows { data, .. } = part {
                marks.push(data[0]);
            }
        }
        outcomes.extend(delivery.outcomes);
        if delivery.end {
            return (marks, outcomes);
        }
    }
}

fn in_order() -> Vec<u8> {
    (0..CHUNKS).map(|i| i as u8).collect()
}

#[tokio::test]
async fn a_slow_reader_slows_the_member() {
    let spool = spool(1);
    let mut sink = Sink::new(spool.clone(), 0, vec![0], false);
    let mut write = pin!(async move {
        fill(&mut sink, Stream::Scan(0), Waiting::OwnJob).await;
        sink.finish(1, None);
    });
    assert!(timeout(SOON, &mut write).await.is_err());
    let ((), (marks, outcomes)) = tokio::join!(write, drain(&spool, Stream::Scan(0)));
    assert_eq!((marks, outcomes.len()), (in_order(), 1));
}

#[tokio::test]
async fn a_rival_makes_it_spill() {
    let spool = spool(1);
    let mut sink = Sink::new(spool.clone(), 0, vec![0], false);
    fill(&mut sink, Stream::Scan(0), Waiting::Others).await;
    sink.finish(1, None);
    assert_eq!(drain(&spool, Stream::Scan(0)).await.0, in_order());
}

#[tokio::test]
async fn a_later_stream_can_be_read_first() {
    let spool = spool(1);
    let [first, second] = [0, 1].map(|piece| Stream::Piece { scan: 0, member: 0, piece });
    let mut sink = Sink::new(spool.clone(), 0, vec![0], false);
    let write = async move {
        sink.announce(0, 2, None);
        fill(&mut sink, first, Waiting::Nobody).await;
        sink.close(first);
        fill(&mut sink, second, Waiting::Nobody).await;
        sink.finish(1, None);
    };
    let read = async {
        drain(&spool, Stream::Scan(0)).await;
        (drain(&spool, second).await.0, drain(&spool, first).await.0)
    };
    assert_eq!(tokio::join!(write, read).1, (in_order(), in_order()));
}

#[tokio::test]
async fn a_failed_visit_gives_none_of_its_held_rows() {
    let spool = spool(1);
    let mut sink = Sink::new(spool.clone(), 0, vec![0], true);
    fill(&mut sink, Stream::Scan(0), Waiting::Nobody).await;
    sink.finish(1, Some(failure::internal("cut off")));
    let (marks, outcomes) = drain(&spool, Stream::Scan(0)).await;
    assert!(marks.is_empty() && outcomes[0].failure.is_some());
    assert_eq!(lock(&spool.state).memory, 0);
}

#[tokio::test]
async fn a_spill_that_fails_ends_the_job() {
    let spool = Spool::new([1].into_iter(), 1, Path::new("/dev/null/none"));
    let mut sink = Sink::new(spool.clone(), 0, vec![0], true);
    fill(&mut sink, Stream::Scan(0), Waiting::Nobody).await;
    sink.finish(1, None);
    assert!(matches!(spool.next().await, Reply::Failed { .. }));
}
