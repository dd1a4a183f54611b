//! The shell around the engine: socket, HTTP, metrics, signals and the purger.
