"""Census coverage from a post-enumeration survey."""
