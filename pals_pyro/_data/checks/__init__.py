"""Signs that data which can be read do not mean what they seem to."""
