"""A sparse Cholesky factor with its selected inverse, which no library with wheels gives.

It is the multifrontal method (Liu 1992). `dissection` sorts the variables into groups. `pattern` finds each
group's front: the dense matrix on the group and on the later variables that it is tied to. `factor`
eliminates one front after another, and each hands its Schur complement to a later one, its parent.
"""
