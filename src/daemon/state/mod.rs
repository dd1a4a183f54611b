//! Saved state on disk. What goes into it is the pipeline's business.

pub(crate) mod file;
mod folder;
mod saver;

pub(crate) use folder::Folder;
pub(crate) use saver::Saver;
