"""The parts of the command line: its flags, and what they mean to the library. Private."""
