"""What artstat shares with the rest of the program and the machine: files, warnings, forks and workers."""
