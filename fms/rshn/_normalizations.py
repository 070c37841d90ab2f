"""The ways in which a model's input may be normalised. A model's file names its own."""

GLOBAL = "global"  # one background for the whole image; all models of format version 1
STAIN = "stain"  # cells are all brighter, or all darker, than the background around them
TRANSMITTED = "transmitted"  # cells have both bright and dark parts
NORMALIZATIONS = (GLOBAL, STAIN, TRANSMITTED)
