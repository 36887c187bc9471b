//! The bounds that keep a file from taking all memory or all time.

/// Elements inside elements. It is libxml2's limit too, so PostgreSQL can parse every element that is returned.
pub const DEPTH: usize = 256;

/// Entities that refer to entities.
pub const ENTITY_DEPTH: usize = 16;

/// Bytes that entities and default attributes may add to any file.
pub const EXPANSION_BYTES: u64 = 8 << 20;

/// Further bytes that they may add for each byte read so far.
pub const EXPANSION_FACTOR: u64 = 10;

/// Bytes of a row's element, or of a tag, comment or text outside the rows: these are held whole.
pub const ROW_BYTES: usize = 256 << 20;

/// Bytes of a row's values, which exceed its element's when columns overlap or rows nest.
pub const VALUE_BYTES: usize = 2 * ROW_BYTES;

/// Steps in a path.
pub const PATH_STEPS: usize = 63;
