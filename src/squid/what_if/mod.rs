//! Edits to squid.conf, the operator's and our own, and what each would give.
