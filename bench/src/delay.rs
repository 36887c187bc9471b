//! A link with latency. The tests' proxy sleeps between pieces, which would also throttle whoever sends many.

use std::time::Duration;

use anyhow::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

const PIECE_BYTES: usize = 64 * 1024;
const PIECES_IN_FLIGHT: usize = 256;

/// Returns a port that leads to `target` with `round_trip` added, for as long as the process lives.
pub fn link(target: u16, round_trip: Duration) -> Result<u16> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
    let port = listener.local_addr()?.port();
    std::thread::spawn(move || {
        runtime.block_on(async {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(serve(client, target, round_trip));
            }
        });
    });
    Ok(port)
}

async fn serve(client: TcpStream, target: u16, round_trip: Duration) -> Result<()> {
    let server = TcpStream::connect(("127.0.0.1", target)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut requests, to_client), (responses, mut to_server)) = (client.into_split(), server.into_split());
    // All of the delay is on the way back, so that the timer's rounding is paid once.
    let (line, arrivals) = mpsc::channel(PIECES_IN_FLIGHT);
    tokio::spawn(deliver(arrivals, to_client));
    tokio::spawn(depart(responses, line, round_trip));
    tokio::io::copy(&mut requests, &mut to_server).await?;
    Ok(())
}

async fn depart(mut from: OwnedReadHalf, line: mpsc::Sender<(Instant, Vec<u8>)>, delay: Duration) -> Result<()> {
    let mut buffer = vec![0; PIECE_BYTES];
    while let length @ 1.. = from.read(&mut buffer).await? {
        line.send((Instant::now() + delay, buffer[..length].to_vec())).await?;
    }
    Ok(())
}

async fn deliver(mut line: mpsc::Receiver<(Instant, Vec<u8>)>, mut to: OwnedWriteHalf) -> Result<()> {
    while let Some((due, piece)) = line.recv().await {
        sleep_until(due).await;
        to.write_all(&piece).await?;
    }
    Ok(())
}
