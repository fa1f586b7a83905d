"""Choosing the yes-or-no measures: tripwires, fixes, and which candidates become decoys."""
