//! Tables, JSON, CSV and HTML.
