"""What a reader of a census estimate should be told. It judges, and changes no figure."""
