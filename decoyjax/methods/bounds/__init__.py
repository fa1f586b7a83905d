"""Upper bounds on the defender's value.

Each has `why_unusable`, which says why it would not be sound, or returns None. Those that can be
tightened also have `prove(incumbent, gap, deadline, tuning)`.
"""
