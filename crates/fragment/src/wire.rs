//! What muster adds to the format of PostgreSQL's DataRow messages, in which rows travel and are mirrored.

/// In a row's field count: some of its fields are [`AS_TEXT`].
pub const HAS_TEXT: u16 = 1 << 15;
/// In a field's length: it is not in binary, but a type modifier and text, for the type's input function.
pub const AS_TEXT: i32 = 1 << 30;
