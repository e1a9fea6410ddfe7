"""The layout of the array in which a centre's candidate neighbours wait. Its first row is their weights."""

STAGED = 3072  # candidates held at a time
ROW = STAGED + 72
# Where each later row starts. The separation has a row for each axis.
SQUARED, SEPARATION, BIN = ROW, 2 * ROW, 6 * ROW
IMAGINARY = SEPARATION + 3 * ROW  # of a weight with spin, whose space has no fourth axis
BUCKET = 160  # neighbours of one bin whose harmonics are summed at a time
