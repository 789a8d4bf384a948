"""`replay --auto`: picks a model from a list that is fixed in advance; see docs/auto.md.

Only `candidates` bears on the guarantee. The rest may look at the data in any way it likes.
"""
