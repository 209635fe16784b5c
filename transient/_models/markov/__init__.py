"""Queues given by their transition rules alone, and the solver for any chain whose levels repeat or end.

`table` reads a user's rules. `solver` joins the repeating levels (`tail`) to the lower ones (`front`), and
`steady` finds the long run from the same parts.
"""

from transient._models.markov.queue import ChainQueue, MarkovQueue

__all__ = ["ChainQueue", "MarkovQueue"]
