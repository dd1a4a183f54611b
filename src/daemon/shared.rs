//! What the daemon's tasks have in common.

use std::sync::Arc;

use tokio::sync::watch;

use super::View;
use super::steering::Steering;
use crate::live::LiveHandle;

/// Cheap to clone. Nothing in it waits for the shadows.
#[derive(Clone)]
pub(crate) struct Shared {
    pub views: watch::Receiver<Arc<View>>,
    pub live: LiveHandle,
    pub steering: Arc<Steering>,
}

impl Shared {
    /// The latest view.
    pub fn view(&self) -> Arc<View> {
        Arc::clone(&self.views.borrow())
    }
}
