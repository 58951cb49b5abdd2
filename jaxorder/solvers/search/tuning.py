"""The search's tuned numbers. They decide how soon it ends, and never whether a bound is true."""

LOGISTIC = 1.7  # a logistic curve of this steepness is close to the normal cdf
TAIL = 1e-3  # the odds beyond which a first guess heads straight for its bound

SETTLED = 0.2  # the share of its sampling error within which an order need not move
FEWEST_SCENARIOS = 512  # with fewer, orders must still settle as finely as with this many

MEMORY = 5  # pairs that L-BFGS keeps; a descent seldom takes more steps
FLATTER, STEEPER = 1.5, 3  # the most by which one secant divides, or multiplies, a curvature
FLATTEST, STEEPEST = 1000, 100  # the most by which all secants together divide, or multiply, one
PAST_KINK = 0.51  # added to a step, in spacings of demand: just over half reaches the next kink
PROGRESS = 0.7  # a step must leave less than this of what was still to be gained
PATIENCE = 12  # steps without progress, after which kinks are taken to be in the way
CUSTOM_PATIENCE = 64  # steps without progress for a caller's optimiser, which may need to warm up

SHORTEST_ROUND, USUAL_ROUND = 8, 64  # primal-dual steps between two proofs
FREE_RUN = 4  # primal-dual steps in one direction, after which a level may pass kinks
AT_REST = 0.01  # the weight of a product on a kink or a bound in limiting the prices' step size
