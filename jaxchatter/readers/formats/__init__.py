"""The file formats of instruments, programs and recorders."""
