//! Starts the shadows with what swap.state says that Squid held.
