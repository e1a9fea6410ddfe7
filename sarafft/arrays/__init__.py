"""Arrays that are read a box at a time, wherever they are: in memory, in a file or on a device."""
