//! Follows files through rotation and yields whole lines.
