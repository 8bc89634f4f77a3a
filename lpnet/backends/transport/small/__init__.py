"""Small dense problems, each solved and tested from start to end in compiled code."""
