"""The devices, a file each. To add one, write its file and give `Building` a field that holds a tuple of it."""
