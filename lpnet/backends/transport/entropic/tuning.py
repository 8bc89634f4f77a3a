"""The tuning of entropic transport. Its preconditioners and accelerations have their own.

A truncation threshold θ lets a Gibbs kernel leave out the entries below exp(−θ) of their row's
largest. A move is a change of a potential, in units of ε.
"""

import math
from typing import NamedTuple


class Schedule(NamedTuple):
    """How ε-scaling goes from one stage to the next."""

    shrink: float  # divides ε; a larger one gives fewer stages, each with further to go
    nearly: float  # an ε within this factor of `reg` is not worth a stage
    goal: float  # the error that ends a stage; a smaller one leaves the next less to mend
    threshold: float  # the least; a smaller one gives cheaper products, and more rebuilding
    widest: float = 0.0  # a sparse kernel keeps its pairs as ε falls, up to this threshold
    tightest: float = 1.0  # the goal falls with the effective support, by up to this squared
    tied: float = math.inf  # a support that keeps this share of its size as ε falls is of ties
    retries: int = 0  # of the first stage, each with a larger ε
    first_goal: float = math.inf  # if smaller than `goal`, it brings the light bins to their places


# Balanced transport starts from a guess, at a small ε, and adapts its stages to the plan.
BALANCED = Schedule(4.0, 2.0, 2e-2, 8.0, widest=60.0, tightest=0.1, tied=0.7, retries=20)
RELAXED = Schedule(3.0, 1.5, 2e-3, 14.0)  # free marginals need closer, better solved stages
OUTLYING = RELAXED._replace(goal=1e-4)  # a far point holds too little to show in a rough stage
BARYCENTER = RELAXED._replace(nearly=1.0)  # its last stage is dear, and repays a near start
LATTICE = Schedule(6.0, 2.5, 0.1, 0.0)  # a stage costs Anderson's steps their history

# ε-scaling
CAREFUL_GOAL = 1e-8  # of each stage, once the quick schedule has overlooked light bins
UNSETTLED = 2e-4  # a first stage that stalls above this error began at too small an ε
WIDE_SUPPORT = 16.0  # columns per row, from which a small error means small errors in g
NARROW_SUPPORT = 8.0  # below it a level no longer resolves the plan, and a finer one takes over
CHEAP_ROW = 30  # entries; a kernel this sparse is cheaper to keep wide than to rebuild
LEAST_ENTRIES = 1 << 16  # with no more pairs, a coarser level saves less than it costs
SLOW_STEPS = 5  # Newton steps that cost as much as an exact plan, for up to 10,000 bins
LAST_GOALS = 0.7, 1e-2, 1e-4  # of `tol`, in turn, while the optimality test refuses the plan
LEAST_ERROR = 4e-16  # no error falls below this
NEGLIGIBLE_MASS = 1e-3  # of `tol`: lighter bins are padded, so that the kernel can follow them
FEW_IN_DOUBT = 1e-3  # the share of the mass whose rounding a sparse plan may make good
LOST = 1.5  # under a penalty, the error at which a few far points have drawn most of the mass
WIDEST = 3.0  # of the median cluster's width; the points of a wider one then stay apart
OUTLYING_LEEWAY = 4.0  # times `SLOW_STEPS` on such levels, whose first stage has far to go

# Starts from a guess
NEAR_ENOUGH = 0.3  # with a larger error, a start at a larger ε is the quicker
REHEAT = 8.0  # that ε / `reg`; a larger one mends a worse guess, in more stages
TOO_FAR = 0.9  # an error from which a cold start is the quickest
WARM_LEEWAY = 3.0  # times `SLOW_STEPS`, as the guess has saved the stages that a cold start pays
COPIED_COST = 0.01  # of a typical cost, from a point to its near copy; more makes a poor guess
COPIES_SEEN = 64  # points that tell that; more would slow every solve
COPY_GOAL = 1e-3  # the error of its symmetric guess; the copy's own offset spoils a smaller one

# Steps
LARGEST_MOVE = 30.0  # in one step; a longer one outruns the quadratic model
LARGEST_SCALING = 100.0  # of a log-scaling in all; its square must not overflow
ARMIJO = 0.1  # the share of its first-order gain that a step must keep

# Lattices
FIRST_BLUR = 0.005  # the first ε / largest cost; a larger one adds stages, and a smaller one steps
LEAST_BLUR = 0.3  # ε, in pixels; below it Newton's steps on a truncated kernel are the quicker
LEAST_BARYCENTER_BLUR = 0.1  # the same, where those have a poorer preconditioner
LATTICE_LEEWAY = 3.0  # slow rounds for each of `SLOW_STEPS`, as a round is that much cheaper
HEADWAY = 0.8  # a round that leaves more of a barycentre's error is slow
SLOW_ROUNDS = 2  # in one stage, before Newton's steps take over; those are dear on a large grid

# Steps of balanced transport
DAMPING = 0.3  # the least damping factor; a smaller one risks rejected steps
CHAIN_DAMPING = 1e-5  # the same, while long moves gain little, as along a chain of bins
CHAIN_MOVE = 5.0  # a move that counts as long for that
CHEAP_PRODUCT = 1 << 17  # entries; Sinkhorn's step then costs a tenth of Newton's
OVERSHOOT = 1.5  # over-relaxes Sinkhorn's step; nearer 2 is quicker at the end, but less stable
WORTHWHILE = 0.93  # the most of the error that such a step may leave before Newton takes over
SMOOTHING = 2  # Sinkhorn steps that save one of Newton's, which is dear on a truncated kernel

# Steps of partial and unbalanced transport, and of barycentres
LONG_MOVE = 2.0  # a rejected step with a longer move raises the damping of long moves
LOOKS_AHEAD = 4  # further solves in one step, which foresee the bins that reach their capacity
SOLVE_WORK = 2e9  # kernel entries that conjugate gradients may visit in a barycentre's step
WARM_CLUSTER_STEPS = 60  # a warm start has few Newton steps to repay a dearer preconditioner
