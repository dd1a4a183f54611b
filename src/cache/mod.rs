//! A request, the URL cache, the stores, the one request loop, and the traits of policies.

pub(crate) mod access;
pub(crate) mod admission;
pub(crate) mod amounts;
pub(crate) mod class_queues;
pub(crate) mod contents;
pub(crate) mod counters;
pub(crate) mod eviction;
pub(crate) mod layout;
pub(crate) mod request;
pub(crate) mod sample;
pub(crate) mod saved;
pub(crate) mod serve;
pub(crate) mod store;
pub(crate) mod url_cache;

/// Names an object for as long as the URL cache remembers it, resident or not. Ids are dense, follow
/// the order of arrival, and are reused after [`Eviction::forget`](crate::Eviction::forget).
pub type ObjectId = u32;

/// Names a resident of one cache, from its insertion to its removal. Slots are dense and reused.
pub type Slot = u32;
