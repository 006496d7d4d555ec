"""Every budget and size switch of the model and its engines, with its reason. `_io/limits.py` has those of input files.

"Work" is the cost of one evaluation of a likelihood, in rough units of a contact in compiled code: about a nanosecond.
"""

# Memory and cache. These change no answer.
BATCH_CELLS = 2_000_000  # of a table that is built at once; it bounds memory
CHUNK_CELLS = 4_000_000  # the same, where the table is read only once
FEW_CELLS = 100_000  # below this, padding costs less than the calls that another band of people would make
BLOCK_SIZE = 60_000  # periods at risk and spells, whose arrays then mostly stay in cache
PART_EDGES = 8_000  # that belief propagation updates at once, for the same reason
GROUP_CELLS = 1_000_000  # states times contacts, in a batch of small groups
RESAMPLED_CELLS = 1_000_000  # people × resamples of the bootstrap
CENTRED_CELLS = 20_000_000  # up to here a baseline's sparse columns are made dense, to centre them
THREADED_CONTACTS = 2_000_000  # below this, PyTorch's second thread costs more than it saves
THREADED_CELLS = 5_000  # below this, Gibbs chains in threads mostly wait for Python's lock
WORTH_WORKERS = 2_000  # iterations of NUTS; a worker process takes seconds to start

# Past these, the work is refused.
MOST_PERIODS = 100_000  # from the first time to the last; more is nearly always a slip in a date
MOST_SPELLS = 100_000_000  # with the periods at risk; they take some GB
MOST_CONTACT_PERIODS = 20_000_000  # where the table of contacts × periods is written out
MOST_SOURCES = 10_000_000  # rows of `likely_sources` that come from crowds
MOST_WEIGHTS = 6_000  # for draws; a dense matrix of this size takes 300 MB
MOST_ENUMERATED = 16  # states, whose 2ⁿ values are all visited
MOST_JOINT_PATHS = 10  # people in a group, whose 4ⁿ joint moves the exact pass visits in each period
MOST_TABLE_CELLS = 5_000_000  # periods × joint states, of the table that an exact ELBO of paths sums over
MOST_COUNTED_CONTACTS = 500  # of one person; the table of their count costs n²
MOST_PADDING, SMALL_TABLE = 20, 200_000  # times the contacts, in that table, once it has so many cells
MOST_EXPECTED_CONTACTS = 1_000  # of one person, for CAVI's exact expectations, which cost n² too
MOST_EVALUATED_ROWS = 2_000_000  # periods at risk, of which the baselines and the bootstrap hold dense tables
MOST_EXPORT_BYTES = 2**30  # of `to_arviz`, which thins the draws first

# Past these, an approximation stands in for an exact sum.
MOST_EXACT_CONTACTS = 128  # under `majority`, whose exact tail costs n² a person
LARGEST_GROUP = 12  # untested people, whose 2ⁿ shared states are summed
SUMMED_CELLS = (2_000_000, 64)  # with onsets, rows × states in all such groups: this many, or so many a row
CROWD = 50  # people; with onsets, a larger group or place is one total, and not its pairs
CROWD_MEETINGS = (
    1_000_000,
    5_000,
)  # pairs that are tried, and kept, for the chance of infecting a contact there
NAMED_SOURCES = 20  # of one case in one crowd, unless more are asked for; the rest are added up

# The way to the optimum. These change its speed, and slightly the scales that are chosen.
MOST_DENSE_WEIGHTS = 300  # past this, a whole matrix of curvature costs more than it saves
SCORING_OUTCOMES = 20_000  # from here the information matches the Hessian, so Newton's steps come first
MANY_OUTCOMES = 2_000  # of the rarer kind; the data are then strong enough for one start
SHARED_STARTS = 2  # with one state per person, where a climb costs far more
POLISHED_PEOPLE = 5_000  # up to here each round of scales is solved fully, so that row order leaves no trace
GUIDE_PEOPLE = 5_000  # whose information is enough to guide a search
SCALE_PEOPLE = 20_000  # whose information is enough to choose the scales by
ROUGH_ONSETS = 100  # whose rows alone give a rough information
AMPLE_ONSETS = 10_000  # whose rows give as good a one as all rows do
FEW_ROWS = 20_000  # that are quick to read whole, however many onsets there are
STRATUM_PERIODS = 60_000  # the least in each third of the sample that a large fit starts on
STRATUM_PEOPLE = 30  # the same, in people
THINNED_PEOPLE = 40_000  # past this and the next, shared states start on a quarter of the outcomes
THINNED_OUTCOMES = 4_000  # of each kind

# Draws of the weights.
DRAWS = 2_048  # of an exact fit; quasi-random numbers come in powers of 2
MOST_CHECKED_WEIGHTS = 300  # with more, one importance ratio outweighs all the others
GIBBS_DRAWS = (250, 250, 5_000)  # in each chain: at first, more at a time until they mix, and the most
CHECK_WORK, SPARE_WORK = 1_500_000_000, 300_000_000  # in all: for a verdict, and just for smoother intervals
TIMED_CHECK_WORK = (
    6_000_000_000  # with onsets the posterior has more long tails, and compiled code can reach them
)
# How many of them are read. An exact fit's follow from its size: the fewest, the most, and the work in all.
STATE_DRAWS = (4, 50, 100_000_000)  # for a mean, whose error is small beside the doubt about each person
PATH_DRAWS, PATH_SWEEPS = 250, 1_000  # for answers about paths, which settle within two sweeps of new weights
FIGURE_DRAWS = (40, 400, 200_000_000)  # for the ends of an interval
EFFECT_DRAWS = (40, 500, 3_000_000_000)
PREDICTION_DRAWS = (40, 500, 1_000_000_000)
EFFECT_PEOPLE = 5_000  # both sides of a ratio read the same sample, so its error is slight
FIGURE_MEETINGS = (
    100_000  # periods of contact with a case, over which a path's chance of infecting is averaged
)
FIGURE_PERIODS = 6_000  # in each third of the sample that shows how the figures move with the weights

# Simulations.
OUTBREAKS = (50, 2_000, 200_000_000)  # of a forecast: the fewest, the most, and the person-periods in all
HIDDEN_DRAWS = (50, 200)  # of the shared states in a forecast, each of which serves several outbreaks
CLUSTER_SIMULATIONS = (399, 1_999, 200_000_000)  # of the test for clusters: likewise, with the contacts
CLUSTER_COLUMNS = 300  # of people's own features, whose fit those simulations allow for
SCORE_COLUMNS, SCORE_CELLS = 2_000, 20_000_000  # that the exposure test reads; past them it only loses power
SCORE_QUIET_ROWS = 100_000  # periods without an onset that it keeps
PROPOSED_CONTACTS = 5_000_000  # in a round of rejection sampling, after the first


def afforded(budget: tuple[int, int, int], cost: float) -> int:
    """How many, at `cost` each, from a budget of the fewest, the most and the cost in all."""
    fewest, most, total = budget
    return int(min(max(total // max(cost, 1), fewest), most))
