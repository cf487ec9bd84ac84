"""What a reader of a fit or of a total should be told. It judges, and changes no figure."""
