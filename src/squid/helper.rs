//! The lines between Squid and its helper.
