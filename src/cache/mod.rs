//! The object table, the queues, the request loop and the store models.

pub(crate) mod profile;
