"""Which school and mode families choose under a plan. Read `plain.py` first.

These words recur:

- A *pair* is a zone and a site within its reach.
- A *row* is the students of one group in one zone. Its number is zone * groups + group.
- A *layout* is an array with the option that each site takes. Option 0 is closed.
- A *slot* is an open school's number within one solve.
- A *log weight* is a utility times the logit scale, plus any cut-offs.
"""
