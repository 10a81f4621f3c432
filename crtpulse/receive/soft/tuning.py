"""Every threshold of the soft receiver, with its unit and its reason.

A *level* is one pulse's E/N0, as a ratio. A *deviation* is the standard deviation of the noise's energy
through the filter in use, which is 1 for a matched filter. An *LLR* is a natural logarithm of odds.
"""

# ---- Shared by several stages ----

#: Deviations. Above this level a single pulse can be told from silence.
HIGH_SNR = 12.0
#: Pulses. Fewer give no usable median.
LEAST_PULSES = 6
#: A factor. Levels within it are alike: fading and a window that is a little off explain as much.
LIKE_LEVEL = 2.0
#: Deviations. Noise passes its mean by this much in one cell of 400, so sums are clipped there.
NOISE_CLIP = 5.0
#: Standard deviations. Chance takes a measurement this far from its model once in 15,000 times.
MISFIT_SIGMAS = 4.0
#: A ratio of powers. Input with no noise at all is given noise this far under its strongest cell.
DYNAMIC_RANGE = 1e7
#: Periods of signal that are kept. A weak run must still be there when its fourth period confirms it.
HISTORY_PERIODS = 5
#: Pulse widths. A nearer copy merges with the pulse.
NEAREST_ECHO = 1.05
#: Slots. A background is sampled at about this many, which give its shares to 2%.
BACKGROUND_SLOTS = 2000
#: A share of the loudest path's power. An earlier arrival counts if it reaches this.
FAINTEST_ARRIVAL = 0.01
#: Seconds. No echo is about as loud as its source after so long a way: 3,000 km by radio, and 20 m in air.
LATEST_RADIO_ECHO_S, LATEST_SOUND_ECHO_S = 0.01, 0.06

# ---- Noise ----

#: Blocks that the level is averaged over, which gives it to about 2%.
NOISE_BLOCKS = 48.0
#: Blocks. So young an average takes each block's own estimate, and a ramp is judged over as many.
NOISE_YOUNG_BLOCKS = 5
#: Deviations, and at least a share of the level. Cells up to this far above the level count as noise.
QUIET_SIGMAS, QUIET_MARGIN = 2.0, 0.25
#: A share of a block's cells. With fewer under the limit, the guess at the level is too low.
LEAST_QUIET = 0.12
#: A share of a block's cells. With fewer free of known pulses, the block leaves the level as it is.
LEAST_UNBLANKED = 1 / 6
#: Cells. Fewer give no usable quantile of the noise.
LEAST_NOISE_CELLS = 24
#: A share of the level. A real receiver's noise varies this much from block to block, however wide its band.
NOISE_RIPPLE = 0.08
#: Standard deviations of a block's level: a change that ends the iteration, a ramp, and a gain step.
NOISE_SETTLED, GAIN_RAMP_SIGMAS, GAIN_STEP_SIGMAS = 0.4, 1.3, 5.0
#: Degrees of freedom. The roughest real noise acts as if it had this many, whatever its band.
ROUGHEST_DOF = 3.0
#: Frames. The noise's roughness is the median of this many, so that a burst does not set it.
ROUGHNESS_FRAMES = 15

# ---- The filter bank ----

#: Filters in 1/T, and cells in a pulse. Between them a search loses 0.5 dB and 1.2 dB on average.
CARRIERS_PER_BANDWIDTH, BANK_CELLS_PER_PULSE = 1.5, 2
#: Steps. The noise at each carrier is measured in the first so many, then in one of so many.
BANK_NOISE_STEPS = 6
#: A share of the band's mean noise. A carrier in a radio's stop band, or in a file without noise, gets this
#: much.
QUIETEST_CARRIER = 0.05

# ---- Blanking ----

#: Deviations. A known pulse that adds this much to a cell swamps it.
SWAMPING = 2.0
#: Deviations. A neighbour of this level spoils a gate, and is cut out of a window. A weaker one is noise.
STRONG_NEIGHBOUR = 2.5
#: Deviations. A strong neighbour that adds less than this to a window is left in it.
NEGLIGIBLE_NEIGHBOUR = 0.5
#: A share of a window. A smaller clear part is all guard and rounding.
LEAST_CLEAR_SHARE = 0.1
#: Pulse widths. A pulse reaches past its half-amplitude point by half an edge, and a little more.
GUARD = 0.06

# ---- Search ----

#: Deviations from the noise's mean. Cells are clipped, so that a few loud foreign pulses cannot fill a sum.
SEARCH_CLIP = (-3.0, 4.5)
#: Deviations. A cell above this counts as occupied, which noise is in under 1%.
LOUD_CELL = 4.0
#: Deviations. A column is taken to vary at least this much, or input with no noise would score without bound.
LEAST_DEVIATION = 0.5
#: Sums are taken at this many shifts in the length of a schedule, which loses at most 2% of the pulses.
STRIDES_PER_SCHEDULE = 24
#: Searches at one carrier and rate. A candidate costs as much as several, so noise gives one in about this
#: many.
SEARCHES_PER_TRIGGER = 30
#: A share of a perfect match's score, and at least so many deviations: the trigger when that score is low.
TRIGGER_SHARE, LEAST_TRIGGER = 0.6, 2.4
#: Deviations. Swept pulses that miss the trigger by less are summed finely, and must then pass it by this.
POOL_DOUBT = 1.0
#: Pulse widths. One step of the rate moves the ends of a period by this much.
RATE_STEP = 0.25

# ---- Alignment ----

#: Deviations. A first level is at least this, under which no schedule of a usual length can be confirmed.
FAINTEST_LEVEL = 0.3
#: A share of the threshold. A candidate whose rough clock promises less is not fitted.
PROMISE = 0.6
#: Pulses in a candidate's spectrum, which give it to 30%.
SPECTRUM_PULSES = 24
#: A factor over the silent slots' spectrum. Noise does not reach it at any of thousands of carriers.
SPECTRUM_PEAK = 16.0
#: The quantile that gives the silent slots' spectrum. Four sources on one carrier reach into 60% of them.
FLOOR_QUANTILE = 0.17
#: A share of the level in the whole channel. Pulses that give less at their best carrier are taken by energy.
TUNED_SHARE = 0.35
#: Slots before a new track in which an earlier path is looked for at once, and the deviations that it needs.
ECHO_SLOTS, FAINTEST_COPY = 2, 3.0
#: A factor over the source's silent slots, which an earlier path must have.
OVER_SILENT_SLOTS = 4.0
#: Pulses that a copy is judged by, and their quantiles: low, since other sources raise up to half of them.
COPY_PULSES, TYPICAL_QUANTILE, LOW_QUANTILE = 64, 0.35, 0.25

# ---- Tracking ----

#: A share of the level. At high SNR, a weaker pulse was not sent.
MISSING_LEVEL = 1 / 8
#: A share of the level. A pulse to which others add more, besides a deviation, says nothing of its level.
CLEAN_LEVEL = 0.03
#: A share of the level. A pulse is counted as seen when it passes half the amplitude.
SEEN_LEVEL = 0.25
#: A level. No estimate is lower, so that it can divide.
LEAST_LEVEL = 0.05
#: A share of the way to each period's level that the estimate moves. A weak source's moves half as far.
LEVEL_GAIN = 0.6
#: Standard deviations. Huber's estimator clips there.
HUBER_SIGMAS = 2.5
#: Pulses. A fix needs this many: with fewer, their scatter has no finite variance.
LEAST_TIMED_PULSES = 4
#: Fixes in a period, which keep 97% of what its pulses say of the rate; and those kept, for twenty periods.
FIXES_PER_PERIOD, FIXES_KEPT = 6, 120
#: A share of the plan's clock tolerance: the standard deviation of a rate before it is measured.
RATE_SIGMA = 0.83
#: Fixes. A clock that is no straight line is fitted to the last eight periods, since older ones say little.
BEND_FIXES = 48
#: Periods over which a clock's bend keeps its course. A walker turns round in about six.
BEND_PERIODS = 4.0
#: Standard deviations of the rate. A bend may change the rate by this much. What needs more is a jump.
BEND_RATE_SIGMAS = 2.0
#: Knots of a bend in a period. Between them a walker's clock is straight to 0.5% of a pulse.
BEND_KNOTS = 8
#: A share of a gate. If the edges move less, the fit has settled.
SETTLED_GATE = 0.35
#: Pulse widths. Clipping and sampling change a measured width by this much. Within it the plan's width
#: stands, so that both edges time the pulse.
WIDTH_SLACK = 0.03
#: Pulse widths. A filter is no further from the plan's width, or it would take in an echo.
MAX_WIDTH_ERROR = 0.5
#: Cycles in a pulse. A carrier this far from its filter's loses 0.2 dB, so the pulses are measured again.
RETUNING = 0.12
#: Cycles in a pulse, in a period: the random walk that is allowed a carrier.
CARRIER_WANDER = 0.007
#: Pulse widths, or cycles in a pulse. A width or a carrier with a greater standard deviation is unknown.
KNOWN_WIDTH = 0.1
#: Pulse widths: half of the wide gate, which stops short of an echo that can be told apart.
WIDE_GATE = 0.18
#: A share of the level. Pulses that vary more are fading.
FADING = 0.15
#: Pulse widths. Filters and a transmitter's own edges distort a pulse this much and move no time: by radio,
#: and in real samples.
FILTER_TILT, SOUND_TILT = 0.003, 0.025
#: The pull of multipath, over the distortion that it causes.
PULL = 1.6

# ---- Likelihood ----

#: Chances that a pulse is not sent, and that it has some quite other level.
MISSING_CHANCE, STRAY_CHANCE = 0.03, 0.02
#: Nepers. A pulse "of any level" is spread evenly over this range of energies, which is 52 dB.
ANY_LEVEL_NEPERS = 12.0
#: A share of the level. Pulses are taken to vary at least this much, for windows that are a little off.
LEAST_SPREAD = 0.2
#: A share of the slots. However quiet the channel has been, a foreign pulse may come in this many.
LEAST_FOREIGN = 0.003
#: Slots. What is known of the foreign pulses counts as so many against those of a new period.
SHARES_MEMORY = 200.0
#: A share of the level. A known pulse that adds more hides a slot; and the weight that such a slot keeps.
HIDING_LEVEL, HIDDEN_WEIGHT = 0.1, 0.5
#: Slots on each side, and a share of the silent ones. Where more are loud, a burst jams the channel.
JAM_SLOTS, JAMMED_SHARE = 14, 0.7
#: Prior odds of a pulse, against noise, in judging whether a slot is loud.
JAM_PRIOR = 0.2

# ---- Deciding ----

#: An LLR: the most that the best comb of a schedule may count.
ONE_COMB_LLR = 4.0
#: The logarithm of the prior of any one pattern that is no source, and is fitted to the pulses.
RIVAL_PRIOR = -9.0
#: The log odds by which a source must beat that pattern, for its start to be certain.
RIVAL_LEAD = 3.0
#: A share of a run's energy. If more is on the carriers to both sides, its pulses are splatter.
SPLATTER_SHARE = 0.35
#: Periods. A strong run is not weighed before this much has come, since it cannot be reported yet.
BRIEF_PERIODS = 0.95
#: A share of a schedule. If a verdict moves a run by more, the run is fitted and weighed again.
REFIT_SHARE = 1 / 8
#: The LLR of a certain start against all others: 1,000 to 1.
CERTAIN_LLR = 6.9
#: Logarithms of the priors of a stop in any period, of a run that begins or ends in mid-period, and of a slip
#: onto any one sidelobe.
STOP_PRIOR, BROKEN_PRIOR, SLIP_PRIOR = -2.3, -11.0, -14.0
#: LLRs: that a period was heard, that a silence is clear, and that a lost run is still on its old clock.
HEARD_LLR, CLEAR_LLR, STILL_THERE_LLR = 3.0, 6.0, 14.0
#: Shares of its pulses that a source may lack, and that one which has broken off seems to have by chance.
USUAL_MISSING, CHANCE_PULSES = 0.1, 1 / 3
#: Silent slots on each side of a schedule that are read in every period.
CONTROLS = 48
#: Pulse widths. A period whose time moves this far from its prediction is not certain.
CLOCK_JUMP = 0.25
#: Periods. A run that is neither heard nor clearly absent for longer has stopped.
UNHEARD_PERIODS = 16
#: Periods after its start by which an uncertain run is announced: at high SNR, and if it is weak.
DEADLINE_PERIODS, WEAK_DEADLINE_PERIODS = 2.0, 3.5
#: Seconds. With a shorter period, steps come once a period while nothing is new.
SHORT_PERIOD_S = 0.25
#: Periods. The sources' clocks bridge a known gap up to this long. After a longer one they are found again.
MAX_BRIDGED_PERIODS = 200

# ---- Copies: later paths, twins, and sources off the channel ----

#: Cycles in a pulse. A room moves the peak of a pulse's spectrum by up to this much, so only a carrier that
#: is further outside the tolerance is off the channel.
OFF_CHANNEL = 0.6
#: Periods from one look for them to the next, since a run of four periods cannot slip between two; and the
#: most seconds, while looks find nothing.
LOOKOUT_PERIODS, LONGEST_LOOKOUT_S = 1.9, 0.5
#: A share of a source's pulses. Copies are searched for when the unexplained cells could hold this many.
LOOKOUT_SHARE = 0.4
#: Pulses of a source. The whole band is searched when, in the time of so many, two windows are of high SNR.
LOOKOUT_PULSES = 8
#: Tracks of one source. More would blank most of the channel.
MOST_PATHS = 6
#: A share of a run's level. No echo that moves, or that comes later than its source, is as loud.
TWIN_LEVEL = 0.1
#: The coherence that shows an echo, which chance keeps under 10; and the pairs of pulses needed to show it.
ECHO_COHERENCE, TWIN_PAIRS = 16.0, 24

# ---- Echoes ----

#: The chance that a period of a source with no echo reports one.
FALSE_ECHO_CHANCE = 1e-5
#: Echoes that are reported for a period, the loudest first.
MAX_ECHOES = 8
#: Pulse widths. Two echoes are at least this far apart.
ECHO_RESOLUTION = 0.8
#: Pulse widths in a period: the standard deviation of the rate at which a target's delay changes.
ECHO_MOTION = 1 / 8
#: Periods from one look for echoes to the next, if they serve only for blanking.
BLANKED_ECHO_PERIODS = 32
#: Periods for which an echo must keep still to be clutter. What comes after a source's first periods may be a
#: slow target, and must keep still for far longer.
CLUTTER_PERIODS, LATE_CLUTTER_PERIODS = 5, 200
#: Periods. Clutter that is not heard for longer is forgotten.
CLUTTER_MEMORY_PERIODS = 50
#: Standard deviations, pulse widths and decibels by which a still echo may stray.
CLUTTER_SIGMAS, CLUTTER_SLACK, CLUTTER_DB = 3.0, 0.02, 3.0

# ---- Compressed pulses ----

#: Resolution cells. Nearer paths are fitted as one.
NEAREST_PATH = 0.6
#: A share of a path's sidelobes. A radio's filters change them by this much, so no weaker echo is believed.
SHAPE_ERROR = 0.2
#: Resolution cells: how far unresolved paths pull a time, if the resolved ones are as loud as the first.
PATH_PULL = 0.04
#: Resolution cells. Interpolation, and the mirror images of real pulses, leave so much of an error.
LEAST_SIGMA = 0.005
#: A factor over the usual energy around a pulse. What is more is from a foreign pulse.
FOREIGN_ROW = 1.5
#: Periods in a row for which a strong source must miss the plan's sweep or signs, before that is reported.
MISCODED_PERIODS = 3

# ---- Health ----

#: A share of the cells that known pulses leave. With more loud, silent slots and pulses look alike; and the
#: share of steps in which that must hold for the channel to be overloaded.
CROWDED, CROWDED_STEPS = 0.66, 0.25

# ---- Rooms ----

#: Seconds. Complex samples with shorter slots are radio, whose echoes do not fill a period.
ROOM_SLOT_S = 250e-6
#: Pulse widths in a period. A longer period takes too long to fit.
ROOM_PULSES = 20_000
#: Periods that responses are fitted to. More part the sources better, but a real room changes.
ROOM_PERIODS = 3
#: The clock rates that are searched, in ppm, in steps that move a period's end by so many pulse widths.
ROOM_CLOCK_PPM, ROOM_RATE_STEP = 120.0, 1.0
#: A source whose pulses come faster or slower than the plan's by more, in ppm, is moving.
MOVING_PPM = 2 * ROOM_CLOCK_PPM
#: Sets of lines to each side of the carrier, and cycles in a pulse up to which lines are used.
LINE_SETS, LINE_BAND = 3, 0.6
#: The power over the floor that the lines need: the first, and as many deviations as the second.
LINE_SCORE, LINE_SIGMAS = 2.0, 8.0
#: A share of a period. So much of a response lies before its first arrival, where only errors are.
GUARD_SHARE = 0.25
#: Rounds of reweighting after a source is found and in a fit, and conjugate-gradient steps in each.
SEARCH_ROUNDS, FIT_ROUNDS, FIT_STEPS = 1, 2, 4
#: A share of a period. Lines that begin this near to the start of a period began with it.
ONSET_SLACK = 0.2
#: Sources that are added in one step, since music has the lines of any number; and the fits that they get,
#: each with a better carrier and rate.
NEW_SOURCES, NEW_FITS = 4, 3
#: A share of the signal's mean spectrum. The fit's weights whiten the signal down to this.
WHITENING = 0.5
#: The penalty on the taps, as a multiple of the share of the signal that is left unexplained; its limits.
PENALTY, LEAST_PENALTY, MOST_PENALTY = 1.0, 0.005, 0.03
#: The power to which the taps' variances are raised. At 1, weak paths and weak sources are fitted away.
SPARSITY = 0.6
#: Seconds in which a room's reverberation falls by a neper, at most; and its weight against single paths.
DECAY_S, DIFFUSE_WEIGHT = 0.04, 3.0
#: A share of a source's mean tap. No tap's variance is less, so that a path can appear anywhere.
LEAST_TAP = 0.1
#: A factor in power. An arrival stands this far over all that came shortly before it.
ARRIVAL_MARGIN = 5.0
#: A share of a source's energy. The channel is reverberant if more comes over a slot late, or if more is left
#: in its lines when the direct pulses are blanked.
REVERBERANT = 0.05
#: A share of a response's first half. With more in its second, it does not die away as a room's does.
LASTING = 0.7
#: How far a period's complex gain may be from 1 for it to be heard. Its phase counts a third as much.
GAIN_SLACK = 0.3
#: Shares of a period: the least on which a gain or an onset is judged, and the least that is a broken period.
JUDGED_SHARE, BROKEN_SHARE = 0.1, 0.15
#: A share of the power in a source's lines. A fit may leave this much; if more, its phase is unsteady.
LINES_LEFT = 0.1
#: Periods before a source that was left to the energy path is fitted again: at first, and at most.
ROOM_RETRY_PERIODS = (0.25, 20)
#: A share of the contrast that a run's pulses have. If less outlives cancellation, the run is reverberation.
OWN_CONTRAST = 0.3
#: Pulse widths: the standard deviation of an arrival's time, if it stood no higher than what came before it.
ARRIVAL_SIGMA = 0.15
#: Pulse widths. A path that merges with the first, as from a wall close by, pulls it so far unseen.
MERGED_PULL = 0.04
#: A share of the loudest path's power. The band's filter rings up to this.
FAINTEST_ROOM_ECHO = 0.03

# ---- Sound with signs ----
# A dwell's *score* is the power of its limited pulses' sum, over what random phases would give. A path's is a
# running mean of those, less what its turns cost.

#: Cycles of the tone, which are 0.1 s at 19 kHz. A walker keeps one speed for so long, to a part of a cycle.
DWELL_CYCLES = 1900
#: Pulses in a dwell. With fewer, no score stands out from chance.
LEAST_DWELL_PULSES = 7
#: A share of the peak of the pulse's spectrum, down to which that is flattened.
FLATTENED = 0.08
#: Seconds before and after the first arrival in which paths are followed: 8.6 m and 5 m in air.
PATHS_BEFORE_S, PATHS_AFTER_S = 0.025, 0.015
#: The share of a path's score that outlasts a dwell.
PATH_MEMORY = 0.8
#: Steps of speed by which a path may turn in a dwell, which is 4 m/s2 at 19 kHz; what each costs; and what a
#: step of delay costs that its speed does not explain.
MOST_TURN, TURN_COST, SLIDE_COST = 5, 0.12, 0.4
#: The scores that noise gives a path: usually, at the most in one of a hundred dwells, and never.
USUAL_SCORE, DOUBTFUL_SCORE, PATH_SCORE = 2.0, 3.15, 3.6
#: The score of a new source, over ``PATH_SCORE``, for each unit of the LLR at which a run is believed.
START_SCORE = 0.025
#: A share of the way from ``PATH_SCORE`` to a source's usual score. Dwells that fall short were not heard.
HEARD_SHARE = 1 / 3
#: Dwells that an arrival is timed by. The last comes after it.
TIMED_DWELLS = 4
#: Dwells. A first path that vanishes casts doubt on the later ones for as long as it was heard, up to this.
MISSED_DWELLS = 40
#: Dwells for which a fainter path must come before the first one, to take its place.
LURING_DWELLS = 6
#: Periods for which a faint source may go unheard, as when it turns its back.
FADED_PERIODS = 5
#: Factors in power: of a path that is expected, over the noise; and of any other, over what its own pulses
#: would give with random signs, since a loud path has sidelobes wherever its schedule meets itself.
EXPECTED_PATH, OTHER_PATH = 7.0, 14.0
#: A share of a path's usual power. A dwell with less was not heard, unless it stands out by itself.
FADED_PATH = 0.25
#: A share of a path's sidelobes. Loudspeakers change them by this much, so no weaker path is believed.
SPEAKER_ERROR = 1.4
#: Periods from one look for a twin to the next.
TWIN_LOOKOUT_PERIODS = 8

# ---- Moving echoes ----

#: Fine samples in a dwell. More would take over 2 GB.
MAX_DWELL = 50_000_000
#: Periods after a dwell by which all of its periods have been reported.
DWELL_WAIT_PERIODS = 2.2
#: Slots after each pulse in which still echoes are cancelled; and the most sweeps, though three often do.
STILL_SLOTS, CANCELLING_SWEEPS = 3, 12
#: Pulse widths, besides a sample. A direct pulse is blanked this far beyond its edges, and its phase is taken
#: this far inside them.
DIRECT_GUARD = 0.1
#: A share of a pulse's inside. If other direct pulses leave less, its phase is unknown.
LEAST_FREE_SHARE = 0.2
#: Cells in the resolution of delay, for plain and for swept pulses, and in that of Doppler shift. On average
#: they lose 0.8 dB, 0.3 dB and 0.3 dB.
DELAY_CELLS, DOPPLER_CELLS = (3, 2), 2
#: Resolution cells. Cancelling the still response also takes a little of a swept echo, and moves it so far.
CANCELLING_PULL = 0.025
#: A factor over the 70th percentile at its delay. A louder cell holds a foreign pulse, and is left out.
FOREIGN_CELL = 15.0
#: The chance that a map with no moving echo reports one.
FALSE_MAP_CHANCE = 1e-3
#: Doppler resolutions. A slower echo is clutter.
SLOWEST_ECHO = 0.8
#: Echoes at one delay. More are what is left of clutter.
ECHOES_AT_A_DELAY = 2
#: Shares of the loudest echo's power: what it can leak into another source's map, and leave at its own delay.
ECHO_LEAK, ECHO_LEFT = 0.15, 0.03
#: Radians by which a carrier's scatter may turn an echo.
STEADY_TURN = 0.5
