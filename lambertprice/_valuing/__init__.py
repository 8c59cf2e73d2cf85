"""The arithmetic of the command and its reports, over the public jobs. It reads no file and prints nothing."""
