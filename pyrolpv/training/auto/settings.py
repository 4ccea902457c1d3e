"""The settings that were found by experiment, each with its reason.

`benchmarks/ablation.py` measures what becomes of a fit without each idea.
"""

# Starts

#: The size of each input, beside one for all of z. Larger inputs saturate the first network.
INPUT_SIZE = 0.3
#: z's entries have the sizes of their motions to the power 1 - WHITENING. With 1, weak modes get
#: as much say in the scheduled terms as strong ones, and the model overfits.
WHITENING = 0.25
#: The size of the network's first weights. With more, neurons saturate just beyond the data.
FIRST_WEIGHTS = 0.4
#: Unless the network is given, it has n_z n_p neurons from WIDE_SAMPLES on, a share of that for a
#: shorter record, and NARROW at least. Wide networks train to better models, but more slowly.
WIDE_SAMPLES, NARROW = 10_000, 20
#: The balanced start's horizon and ridge. Less ridge spends states on noise. Without x a heavy one
#: is tried too, whose encoder leaves out the weak directions that mislead on a short record.
BALANCING_HORIZON, BALANCING_RIDGES = 400, (1e-3, 0.1)

# The cost

#: The state has many entries, so it counts as this many times all outputs. With less, an output
#: that is easy to fit takes states for itself.
STATE_SHARE = 4.0
#: An output counts more by as many times as its error exceeds both the state's and this. Else it
#: would be given up wherever the state gains a little by that.
EMPHASIS_FROM = 0.05
#: No signal's mean square error counts as less than this share of the worst one's.
ERROR_FLOOR = 1e-3
#: A square error of over this many times the usual counts only by its logarithm, so that one run
#: that goes astray does not decide a step.
ROBUST_FROM = 60.0
#: The first ridge, over the number of samples. It suits most plants, and the search varies it.
RIDGE = 10.0
#: Where an error lasts for many steps, the first ridge is their number over this, if that is more.
STEPS_PER_RIDGE = 4.0
#: A row or column of the scheduled terms gets at most one over this times the ridge of a usual one.
RELEVANCE_FLOOR = 0.01
#: The like on changes of the linear encoder and decoder, which can memorise a short record.
MAP_RIDGE = 30.0
#: The consistency term's weight, and the most steps after which it compares. More costs accuracy.
CONSISTENCY, CONSISTENCY_LAG = 0.1, 128
#: At a fifth of this weight, half of the models still blew up outside their data.
GROWTH_PENALTY = 15.0
#: The amplified runs: how many, their largest gain, and their mean length in steps.
AMPLIFIED_RUNS, AMPLIFICATION, AMPLIFIED_LENGTH = 6, 1.5, 300
#: Such a run ends at this many times the data's top square speed, and sets out again.
RUNAWAY_SPEED = 50.0

# The noise model

#: The first leak of each load and bias, and the first gain of each bias.
FIRST_LEAK, FIRST_GAIN = 0.05, 0.02
#: The first Kalman gain allows for this share of more noise, which keeps it away from dead-beat.
SPARE_NOISE = 0.01
#: The size of a sensible change in K, in its rows for the loads, and in a leak's or gain's logit.
GAIN_SCALE, LOAD_SCALE, RATE_SCALE = 0.3, 0.3, 3.0
#: At most so many steps of a segment only let a predictor, or a state from past samples, settle.
LONGEST_BURN_IN = 16
#: The noise model can take over the slow part of a nonlinearity, so a ridge easily shrinks that
#: away. The ridge is therefore light, but SMOOTHING times as heavy on μ's first weights, which
#: keeps the nonlinearity smooth.
PREDICTOR_RIDGE, SMOOTHING = 1.0, 30.0
#: Without x the consistency term alone says what z means. It then pulls both ways, more softly for
#: errors below CONSISTENCY_SLACK, and the encoder is held in place by PAST_RIDGE only.
CONSISTENCY_SLACK, PAST_RIDGE = 0.01, 1.0
#: The ridge of the start from a long ARX model.
ARX_RIDGE = 1e-6
#: In that fit the model's rest points count this much beside the data. A loop seldom rests, but a
#: user's simulations and linearisations start there.
REST_SHARE = 10.0
#: Scores of a plant that cannot run free look no further ahead than this.
MOST_STEPS_AHEAD = 50
#: From this error in free run on, a noise model is tried.
DISTURBED = 0.03
#: It must cut the error to COLOURED, and its plant alone may do worse by PLANT_ERROR_RATIO.
COLOURED, PLANT_ERROR_RATIO = 0.7, 1.1
#: A model that was trained in free run clearly settles if its poles are smaller than this.
SETTLING = 0.99
#: Errors are the model's fault, and no noise, if the state and the inputs explain this share.
EXPLAINED = 0.2
#: Below the share UNEXPLAINED they are surely noise. A free run has then fitted some of that, so on
#: its own data it may look better by the factor NOISE_FIT_RATIO.
UNEXPLAINED, NOISE_FIT_RATIO = 0.04, 1.5

# The optimiser

#: Its steps and rate at the first horizon.
STEPS, RATE = 2000, 0.03
#: Both fall with these powers of the horizon, since a longer segment says more and costs more.
STEP_FALL, RATE_FALL = 0.4, 0.15
#: Steps grow with this power of the number of samples, from 4,000 to 100,000.
STEP_GROWTH = 0.4
#: The most steps times horizon times entries of M, which keeps a training to some 20 s.
MOST_WORK = 2e9
#: A linear model needs this share of the steps.
LINEAR_SHARE = 0.4
#: How much shorter a step is where gradients are large. Without it, lightly damped modes and
#: integrators are thrown across the unit circle.
STIFFNESS = 2.0
#: With x, the linear maps start well, and move this much as fast as the rest.
MAP_SCALE = 0.2
#: The most parameters that a close fit takes as one. A step costs the square of their number.
MOST_JOINT = 600

# The search

FIRST_HORIZON, QUIET_HORIZON, LONGEST_HORIZON, FINAL_HORIZON = 8, 128, 1024, 4096
LEAST_EFFORT = 0.1
PROBE = 0.25
BLOCKS = 16
SIZE_PRICE, STATE_PRICE = 0.05, 0.015
CLEAR_GAIN = 0.8
NOTICEABLE = 1.1
GOOD_ENOUGH = 1e-3
RIDGE_FACTOR, RIDGE_ROUNDS = 5.0, 3
FINAL_RATE, FINAL_LENGTH = 0.3, 2
POOR_ERROR = 0.1
DAMPED = 3.0
EXPLAINED_BY_SPREAD = 1.2
