"""Calibrated intervals from sketch values. Plain arrays go in and come out.

Throughout, Y is a token's true count outside the warm-up, U is the sketch's value for it, and U - Y
is the error. A probe is a random hash, which stands for an absent token. "The paper" is that of
Sesia, Favaro and Dobriban, which docs/paper.md cites.

Split conformal calibration has three steps, which `calibration` joins. A guarantee splits points
(U, Y) into a training set and a calibration set (`guarantees`). A method fits nested intervals to
the first (`methods`, `family`). The second picks one of those intervals for each range of counts
(`thresholds`), and the outcome is a `rule`. Where tables add up, `proved` gives a rule that holds
for each fixed token instead.
"""
