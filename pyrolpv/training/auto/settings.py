"""The settings that were found by experiment, each with its reason.

`benchmarks/scoreboard` shows what a change to one is worth.
"""

# Starts

#: The size of each input, beside one for all of z. Larger inputs saturate the first network.
INPUT_SIZE = 0.3
#: z's entries have the sizes of their motions to the power 1 - WHITENING. With 1, weak modes get
#: as much say in the scheduled terms as strong ones, and the model overfits.
WHITENING = 0.25
#: The size of a network's first weights. With more, neurons saturate just beyond the data.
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
#: At most so many steps of a segment only let a predictor, or a state from past samples, settle.
LONGEST_BURN_IN = 16
#: The first ridge, over the number of samples. It suits most plants, and the search varies it.
RIDGE = 10.0
#: Where an error lasts for many steps, the first ridge is their number over this, if that is more.
STEPS_PER_RIDGE = 4.0
#: A row of the scheduled terms, or an input of μ, gets at most one over this times the usual ridge.
RELEVANCE_FLOOR = 0.01
#: The share of the ridge that is on the network's first biases. They only say where a neuron bends.
BIAS_SHARE = 0.1
#: The ridge on changes of the linear encoder and decoder, which can memorise a short record.
MAP_RIDGE = 30.0
#: The ridge on what has far to move: an encoder of past samples, and a predictor, whose noise
#: model would take over the slow part of any nonlinearity that a ridge shrinks away.
LIGHT_RIDGE = 1.0
#: The consistency term's weight, and the most steps after which it compares. It costs a little
#: accuracy, and keeps the scheduling box true.
CONSISTENCY, CONSISTENCY_LAG = 0.1, 128
#: It costs a little too. At a fifth of this weight, half of the models blew up outside their data.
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
#: The size of a sensible change in K, and in a leak's or gain's logit.
GAIN_SCALE, RATE_SCALE = 0.3, 3.0
#: A predictor's ridge is so many times as heavy on μ's first weights, which keeps μ smooth.
SMOOTHING = 30.0
#: Without x the consistency term alone says what a predictor's z means. It then pulls both ways,
#: and more softly for errors below this.
CONSISTENCY_SLACK = 0.01
#: In the fit of its encoder, the model's rest points count this much beside the data. A loop seldom
#: rests, but a user's simulations and linearisations start there.
REST_SHARE = 10.0

# The optimiser

#: Its steps and rate at the first horizon.
STEPS, RATE = 2000, 0.03
#: Both fall with these powers of the horizon, since a longer segment says more and costs more.
STEP_FALL, RATE_FALL = 0.4, 0.15
#: Steps grow with this power of the number of samples, between these two numbers.
STEP_GROWTH, FEW_SAMPLES, MANY_SAMPLES = 0.4, 4_000, 100_000
#: The most steps times horizon times entries of M, which keeps a training to some 20 s.
MOST_WORK = 2e9
#: A linear model needs this share of the steps.
LINEAR_SHARE = 0.4
#: How much shorter a step is where gradients are large. Without it, lightly damped modes and
#: integrators are thrown across the unit circle.
STIFFNESS = 2.0
#: With x, the linear maps start well, and move this much as fast as the rest.
MAP_SCALE = 0.2
#: The most parameters that are optimised as one matrix. A step costs the square of their number.
MOST_JOINT = 600

# The search

#: Short segments lead into the right valley, and long ones keep a model from straying. One step
#: ahead is no use: it gives large models that diverge.
FIRST_HORIZON, LONGEST_HORIZON = 8, 1024
#: With less effort a scheduled model is left half trained, and can be worse than none at all.
LEAST_EFFORT = 0.1
#: The share of the effort that a recipe gets while sizes and guesses are being compared.
PROBE = 0.25
#: Other ridges differ by this factor, and are tried for so many rounds at most.
RIDGE_FACTOR, RIDGE_ROUNDS = 5.0, 3
#: The last training has so many times the usual steps, and once more unless only noise is left.
FINAL_LENGTH = 2
#: The share of the rate that keeps what a model has learned.
GENTLE_RATE = 0.3

# Comparing

#: The held-out data is scored in so many blocks.
BLOCKS = 16
#: What the logarithm of a model's size adds to its loss, a direct path, and without x each state.
SIZE_PRICE, PATH_PRICE, STATE_PRICE = 0.05, 0.005, 0.02
#: A ratio of two errors that matters, and one that is beyond doubt.
NOTICEABLE, CLEAR_GAIN = 1.1, 0.8
#: Below the first error in free run no larger model is sought. From the second on a noise model is
#: tried, and from the third on two successive states.
GOOD_ENOUGH, DISTURBED, POOR_ERROR = 1e-3, 0.03, 0.1
#: A noise model has to cut the error to this share.
COLOURED = 0.7
#: A model that was trained in free run clearly settles if its poles are smaller than this.
SETTLING = 0.99
#: Errors are the model's fault if the inputs explain the first share, and noise below the second.
EXPLAINED, UNEXPLAINED = 0.2, 0.04
#: A free run fits some of such noise, even on held-out blocks, and may look better by this factor.
NOISE_FIT_RATIO = 1.5
#: A slow pole learns a drift by heart, so the records as given may look better by this factor.
DAMPED = 3.0
