"""The interior point's constants. Sizes are in the units of `fitted_start`."""

# The start.
HEADROOM = 3.0  # over the least-norm x: a start that is too small takes many short steps
SECOND_HEADROOM = 3e3  # after such a start has jammed
SHIFT = 0.4  # added to each distance and multiplier: more is safer, and farther from the optimum
FAR = 100.0  # a bound this far away starts with a smaller multiplier
WARM_MU, LEAST_WARM_MU = 0.5, 1e-6  # μ over a warm point's error: less keeps more of it, but jams

# The proximal terms ρ and δ.
PROXIMAL = 1e-12  # at first
LEAST_PROXIMAL, MOST_PROXIMAL = 1e-18, 1e-6  # beyond, they change nothing, or stop all progress
ADAPT = 30.0  # the factor by which they move: less wastes steps, and more overshoots
FREE = 1e-4  # μ times this is a free variable's curvature: more steadies it, but holds it back

# The linear solves.
LEFT_OVER, FAILED = 0.03, 0.2  # the share of a residual that a solve may leave, and that it may not
BELOW_MU = 0.1  # a residual this far below μ needs no refining
NOISE = 1e-14  # nor does one this far below the largest variable or multiplier

# The steps.
SHORT = 0.2  # the second-order term of a predictor shorter than this misleads, and is scaled down
CORRECTORS = 2  # Gondzio's: each costs a solve, and saves about a tenth of the steps
DEAR = 150.0, 600.0  # flops per entry of the factor, each of which pays for one more corrector
LONG_ENOUGH = 0.9  # a step that no corrector would improve by what it costs
GAIN = 1.01  # the least factor by which a corrector must lengthen the steps
OUTLYING = 0.25  # products within this factor of the aim are left alone
NEAREST, FARTHEST = 0.9995, 0.9  # the share of the way to the boundary, for a full and a tiny step

# The end.
PROJECT_BELOW = 1e-6  # the error from which the support is often right; a try costs half a step
FOR_ZEROS, CHEAP_FLOPS = 3, 3e8  # steps within the tolerance for exact zeros, if they cost no more
CLEAN = 1e-3  # of the tolerance, the error of a projection that further steps would not better
LAST_STEPS = 5  # within the tolerance; more are taken only while each halves the error
SMALL_WORK = 6e5  # multiplications in a dense step, up to which one kernel makes all the steps
SMALL_STEPS = 25  # of the small programs' kernel, after which the usual way takes over
DOUBT, PATIENCE = 5, 10  # steps without progress, before a ray is sought and before giving up

# Rounded rows.
DRIFT = 1e3  # times the largest price, the multiplier from which its rows seem dependent
NEARLY = 1e-3  # the error after which a stall may be the fault of rounded rows
STIFF_PATIENCE = 4  # steps without progress, before the first run is taken up again
