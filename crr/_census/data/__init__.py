"""Census files and the samples of a post-enumeration survey, read and checked."""
