//! Turns log lines and traces into requests.
