//! The splitter of the socket and the helper, for the fuzzers.

pub(crate) use crate::tail::splitter::Line;
use crate::tail::splitter::Splitter;

pub(crate) struct Lines;

impl Lines {
    #[allow(clippy::should_implement_trait)]
    pub fn default() -> Splitter {
        Splitter::new(super::protocol::MAX_LINE_BYTES)
    }
}
