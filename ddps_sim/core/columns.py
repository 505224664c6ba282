"""Some columns of the history. A user's own metric cannot have a hyphen in its name."""

GRADIENTS = "gradient-evaluations"
HELD_OUT = {"loss": "held-out-loss", "accuracy": "held-out-accuracy"}
# Of a problem with no optimum.
STATIONARITY = "stationarity"
OBJECTIVE_VALUE = "objective-value"
GRADIENT_NORM = "gradient-norm"
