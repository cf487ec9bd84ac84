"""What every capture model gets, whatever its likelihood."""
