//! What the daemon's tasks have in common.

use std::sync::Arc;

use tokio::sync::watch;

use super::View;

/// Cheap to clone. Nothing in it waits for the shadows.
#[derive(Clone)]
pub(crate) struct Shared {
    pub views: watch::Receiver<Arc<View>>,
}

impl Shared {
    /// The latest view.
    pub fn view(&self) -> Arc<View> {
        Arc::clone(&self.views.borrow())
    }
}
