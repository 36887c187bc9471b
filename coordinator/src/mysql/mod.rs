//! MySQL and MariaDB members, over the text protocol itself.
//!
//! A client library would take a round trip for each statement of a visit, and has its own idea of sockets and TLS.

mod connection;
mod decimal;
mod error;
mod json;
mod login;
mod packet;
mod reading;
mod row;
mod sharing;
mod value;
mod wire;

pub use connection::Connection;
pub use login::Login;
pub use reading::Reading;
