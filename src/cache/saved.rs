//! Saving and loading values behind trait objects.

use std::cell::Cell;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Saved bytes that do not describe a usable state.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StateError(pub(crate) String);

impl StateError {
    pub(crate) fn because(cause: impl std::fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

/// State that survives a restart. Every type that derives serde's two traits has it.
///
/// The encoding has no field names, so changing a type's fields changes the state format.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use squid_lrv::Saved;
///
/// #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
/// struct Counts(Vec<u32>);
///
/// let bytes = Counts(vec![3, 1]).save()?;
/// let mut restored = Counts::default();
/// restored.load(&bytes)?;
/// assert_eq!(restored, Counts(vec![3, 1]));
/// assert!(restored.load(&bytes[..1]).is_err());
/// # Ok::<(), squid_lrv::StateError>(())
/// ```
pub trait Saved {
    /// The whole state.
    fn save(&self) -> Result<Vec<u8>, StateError>;
    /// Replaces the state with one that [`Saved::save`] gave.
    fn load(&mut self, bytes: &[u8]) -> Result<(), StateError>;
}

impl<T: Serialize + DeserializeOwned> Saved for T {
    fn save(&self) -> Result<Vec<u8>, StateError> {
        postcard::to_stdvec(self).map_err(StateError::because)
    }

    fn load(&mut self, bytes: &[u8]) -> Result<(), StateError> {
        *self = postcard::from_bytes(bytes).map_err(StateError::because)?;
        Ok(())
    }
}

/// The version of the state format that this release writes.
pub(crate) const VERSION: u32 = 3;

thread_local! {
    static VERSION_READ: Cell<u32> = const { Cell::new(VERSION) };
}

/// Runs `load` on state of this version. serde has no way to hand a field such context.
pub(crate) fn reading<T>(version: u32, load: impl FnOnce() -> T) -> T {
    let outer = VERSION_READ.replace(version);
    let loaded = load();
    VERSION_READ.set(outer);
    loaded
}

/// The version of the state that is being read.
pub(crate) fn version() -> u32 {
    VERSION_READ.get()
}

/// For `deserialize_with`: a field that version 1 lacks, and that then takes its default.
pub(crate) fn since_2<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: serde::Deserialize<'de> + Default,
    D: serde::Deserializer<'de>,
{
    if version() < 2 { Ok(T::default()) } else { T::deserialize(deserializer) }
}

/// The same for a field that version 2 lacks too.
pub(crate) fn since_3<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: serde::Deserialize<'de> + Default,
    D: serde::Deserializer<'de>,
{
    if version() < 3 { Ok(T::default()) } else { T::deserialize(deserializer) }
}

/// The same for a field that only the first two versions have. It also needs `skip_serializing`.
pub(crate) fn until_2<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: serde::Deserialize<'de> + Default,
    D: serde::Deserializer<'de>,
{
    if version() < 3 { T::deserialize(deserializer) } else { Ok(T::default()) }
}

/// Reads one value off the front of `bytes`.
pub(crate) fn take<'a, T: serde::Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T, StateError> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(StateError::because)?;
    *bytes = rest;
    Ok(value)
}

/// Writes one value for [`take`] to read.
pub(crate) fn put(out: &mut dyn std::io::Write, value: &impl Serialize) -> std::io::Result<()> {
    let mut out = std::io::BufWriter::with_capacity(64 << 10, out);
    let encoded = postcard::to_io(value, &mut out).map(drop);
    // postcard hides why a write failed, so the error of writing out the rest goes first.
    out.into_inner().map_err(std::io::IntoInnerError::into_error)?;
    encoded.map_err(std::io::Error::other)
}

/// Writes the state of a trait object; [`take`] reads it back as a byte slice.
pub(crate) fn put_state(out: &mut dyn std::io::Write, state: &dyn Saved) -> std::io::Result<()> {
    let bytes = state.save().map_err(std::io::Error::other)?;
    put(out, &bytes.len())?;
    out.write_all(&bytes)
}
