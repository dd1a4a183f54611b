//! Our flags and TOML file, and the settings that they come to.

pub(crate) mod default_shadows;
pub(crate) mod options;
pub(crate) mod places;
pub(crate) mod settings;
