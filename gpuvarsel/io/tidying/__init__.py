"""What is done to a ``Raw`` table of any format, to give typed variables with ids."""
