//! Timed sample streams and the pipeline that drives a processor from them. Knows no LTE.
