"""The colours of plots and of the live view. A class of traffic has the same one everywhere."""

from topos.model import TrafficClass

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]
CLASS_COLOURS = dict(zip(TrafficClass, (PALETTE[1], PALETTE[0], PALETTE[2]), strict=True))
VICTIM_COLOUR = PALETTE[3]
