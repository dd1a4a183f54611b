//! The live cache and the shadows.

pub(crate) mod figures;
pub(crate) mod settings;
