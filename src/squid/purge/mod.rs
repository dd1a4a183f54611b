//! The two ways to make Squid drop an object: PURGE and HTCP CLR.
