//! What a `ufs` directory holds: its journal, swap.state, and the headers of its files.
