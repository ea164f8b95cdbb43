"""The rot-orient command, and the executables of the nodes."""
