"""Boys in bed, day by day, as the British Medical Journal reported them on 4 March 1978."""

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
