"""Searches for the faults that hurt a run most, and shrinks what it finds.

The search keeps the six worst candidates so far, varies them, and scores 64 variations side by
side. It varies a pattern by shifting one link's drops, handing them to another link, adding a
burst, filling a link, or moving a drop. It starts in each of up to 12 periods, and then goes on in
the most promising. By default, periods go up to 12 rounds, or further if `--in-a-row` or a very
small budget needs that.

Two quick scores guide it. The first is the growth of a small disturbance, over a few hundred
rounds. If that finds no pattern that an ordinary run confirms as unstable, the second score is the
error of the real problem over a shortened run. `--place` uses only the error, over the whole run,
and of two places with the same error it takes the one that costs more time.

A pattern that makes the run fail is then shrunk. An unstable one is shrunk for as long as the run
stays unstable, and visibly so within its own rounds. A biased one is shrunk for as long as it keeps
99% of its error. The shrinking is greedy, so a still smaller pattern may exist.

Each of the two scores, and the shrinking, may cost 18 seconds times `--effort`, and at least one
second. These seconds come from a model of the work, so that no clock decides a result. On a large
network the search keeps to them by trying fewer periods. If even one period would cost more than
all three shares and more than 10 seconds, the command is refused, and names an effort that is
enough. The ordinary runs that confirm a pattern, and the three runs of the report, come on top of
that.
"""
