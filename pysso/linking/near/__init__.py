"""Find the seeds of near and fast objects, whose tracklets have rates so well measured that no distance need be tried.

Two tracklets of one object nearly meet when each is carried to the time between them. Such a pair gives an orbit, and
that says where to look on a third night.
"""
