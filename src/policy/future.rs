//! What the offline policies know.

/// Marks the lack of a request or an object in [`Future`].
pub(crate) const NEVER: u32 = u32::MAX;

/// The whole input, for policies that know the future. Both vectors are indexed by
/// [`Access::tick`](crate::Access::tick).
#[derive(Debug, Default)]
pub(crate) struct Future {
    /// Numbers the objects from 0 in order of arrival; [`NEVER`] for an uncacheable request.
    pub objects: Vec<u32>,
    /// The tick of the next request for the same object, or [`NEVER`].
    pub next: Vec<u32>,
}
