"""The compiled inner loops: a min-cost flow in which only values and costs carry weight.

With weightless inner edges a shortest path is plain reachability over slots: t leads to u when
some car charges in t and has room in u. Every search therefore runs over slots, not over cars.
Slots and cars are numbered from 0 here.
"""
