//! The least that asks MariaDB a question: an account with no password, no nulls, and no value of over 250 bytes.

use std::ops::RangeInclusive;
use std::rc::Rc;

use anyhow::{Result, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::Row;
use crate::federation::Member;

pub const USER: &str = "floor";
pub const DATE: u8 = 10;
pub const STRINGS: RangeInclusive<u8> = 252..=254;

/// Protocol 4.1, and a database in the login.
const CAPABILITIES: u32 = 0x8209;
const UTF8MB4: u8 = 45;
const QUERY: u8 = 3;

pub struct TextClient(BufReader<TcpStream>);

/// The strings that a packet starts with.
pub fn strings(mut packet: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = *packet.split_off_first()?;
        packet.split_off(..usize::from(length))
    })
}

impl TextClient {
    pub async fn connect(member: &Member) -> Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", member.port)).await?;
        socket.set_nodelay(true)?;
        let mut client = Self(BufReader::with_capacity(64 << 10, socket));
        client.receive().await?;
        let names = format!("{USER}\0\0{}\0", member.name);
        let login = [&CAPABILITIES.to_le_bytes()[..], &[0, 0, 0, 1, UTF8MB4], &[0; 23], names.as_bytes()];
        client.send(1, &login.concat()).await?;
        client.receive().await?;
        Ok(client)
    }

    pub async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.send(0, &[&[QUERY], sql.as_bytes()].concat()).await?;
        self.receive().await?;
        let columns = self.until_end().await?;
        let types: Rc<[u8]> = columns.iter().map(|column| column[column.len() - 6]).collect();
        Ok(self.until_end().await?.into_iter().map(|packet| Row::MySql(packet, types.clone())).collect())
    }

    async fn send(&mut self, sequence: u32, payload: &[u8]) -> Result<()> {
        let header = (payload.len() as u32 | sequence << 24).to_le_bytes();
        Ok(self.0.write_all(&[&header, payload].concat()).await?)
    }

    async fn receive(&mut self) -> Result<Vec<u8>> {
        let mut payload = vec![0; self.0.read_u32_le().await? as usize & 0xff_ffff];
        self.0.read_exact(&mut payload).await?;
        ensure!(payload[0] != 0xff, "MariaDB said: {}", String::from_utf8_lossy(&payload[3..]));
        Ok(payload)
    }

    async fn until_end(&mut self) -> Result<Vec<Vec<u8>>> {
        let mut packets = Vec::new();
        loop {
            match self.receive().await? {
                end if end[0] == 0xfe => return Ok(packets),
                packet => packets.push(packet),
            }
        }
    }
}
