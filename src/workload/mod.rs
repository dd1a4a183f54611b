//! The Markov workload model: fit and generate.
