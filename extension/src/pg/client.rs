//! Frames to and from this session's client, as COPY data in both directions.

use std::ffi::c_int;

use pgrx::pg_sys;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;

use super::Error;

/// The limit of the protocol.
const MAX_MESSAGE: c_int = (1 << 30) - 2;

/// The start of `PQcommMethods`.
#[repr(C)]
struct Methods {
    reset: unsafe extern "C-unwind" fn(),
    flush: unsafe extern "C-unwind" fn() -> c_int,
}

unsafe extern "C-unwind" {
    fn pq_startmsgread();
    fn pq_getbyte() -> c_int;
    fn pq_getmessage(into: pg_sys::StringInfo, most: c_int) -> c_int;
}

unsafe extern "C" {
    static PqCommMethods: *const Methods;
}

pub struct Client(pg_sys::StringInfo);

impl Client {
    /// It lasts as long as the current memory context.
    pub fn begin() -> Client {
        // SAFETY: it reads a global.
        if unsafe { pg_sys::whereToSendOutput } != pg_sys::CommandDest::DestRemote {
            Error::new("0A000", "only another server can call this function").raise();
        }
        // SAFETY: it only allocates.
        let mut client = Client(unsafe { pg_sys::makeStringInfo() });
        // CopyBothResponse: binary, with no columns.
        client.put(b'W', &[1, 0, 0]);
        client
    }

    fn put(&mut self, tag: u8, body: &[u8]) {
        // SAFETY: the buffer is our own, a message is under 1 GB or raises an error, and the methods are always set.
        let failed = unsafe {
            pg_sys::pq_beginmessage_reuse(self.0, tag as _);
            pg_sys::pq_sendbytes(self.0, body.as_ptr().cast(), c_int::try_from(body.len()).unwrap_or(MAX_MESSAGE));
            pg_sys::pq_endmessage_reuse(self.0);
            pg_guard_ffi_boundary(|| ((*PqCommMethods).flush)())
        };
        if failed != 0 {
            lost();
        }
    }

    pub fn send(&mut self, frame: &[u8]) {
        self.put(b'd', frame);
    }

    /// `None` once the client has no more. An error in the middle of a message ends the session, as it must.
    pub fn receive(&mut self) -> Option<&[u8]> {
        // SAFETY: this is how COPY reads a message, and the buffer then holds `len` bytes.
        unsafe {
            pg_guard_ffi_boundary(|| pq_startmsgread());
            let tag = pg_guard_ffi_boundary(|| pq_getbyte());
            if tag == libc::EOF || pg_guard_ffi_boundary(|| pq_getmessage(self.0, MAX_MESSAGE)) != 0 {
                lost();
            }
            (tag == c_int::from(b'd'))
                .then(|| std::slice::from_raw_parts((*self.0).data.cast(), (*self.0).len as usize))
        }
    }

    pub fn end(mut self) {
        self.put(b'c', &[]);
    }
}

fn lost() -> ! {
    Error::new("08006", "lost the connection to the calling server").raise()
}
