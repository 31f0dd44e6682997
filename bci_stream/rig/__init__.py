"""A whole rig from one file: what it holds, and keeping its programs running."""
