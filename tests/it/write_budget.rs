//! Tests of write budget.
