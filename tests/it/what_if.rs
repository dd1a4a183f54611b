//! Tests of what if.
