//! Reads finished logs and traces from files and pipes.

mod blocks;
mod input;
mod merge;
mod parser;
pub(crate) mod source;
pub(crate) mod stretch;
