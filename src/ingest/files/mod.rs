//! Reads finished logs and traces from files and pipes.

mod input;
mod lines;
mod merge;
mod parser;
pub(crate) mod source;
mod utf16;
