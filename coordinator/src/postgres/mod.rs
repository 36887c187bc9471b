//! PostgreSQL members, over the wire protocol itself.

mod config;
mod connection;
mod copy;
mod files;
mod liveness;
mod login;
mod message;
mod outbox;
mod profile;
mod reading;
mod scram;
mod script;
mod sharing;
mod socket;
mod tls;
mod wire;

pub use config::{Address, Config, SslMode};
pub use connection::Connection;
pub use login::Login;
pub use profile::Profile;
pub use reading::Reading;
pub use scram::SaltedPasswords;
pub use socket::{Peer, Socket, dial};
pub use tls::secure;
