//! The object table, the queues, the request loop and the store models.

pub(crate) mod access;
pub(crate) mod class_queues;
pub(crate) mod column;
pub(crate) mod contents;
pub(crate) mod counters;
pub(crate) mod cpu;
pub(crate) mod heap;
mod index;
pub(crate) mod layout;
pub(crate) mod pages;
pub(crate) mod profile;
pub(crate) mod queues;
pub(crate) mod sample;
pub(crate) mod saved;
pub(crate) mod serve;
pub(crate) mod steps;
pub(crate) mod store;
pub(crate) mod table;

/// Names an object for as long as the history remembers it, resident or not. Ids are dense, follow
/// the order of arrival, and are reused after [`Eviction::forget`](crate::Eviction::forget).
pub type ObjectId = u32;

/// Names a resident of one cache, from its insertion to its removal. Slots are dense and reused.
pub type Slot = u32;
