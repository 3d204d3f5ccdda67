"""What is learnt from past days: a corridor's usual day, and how traffic departs from it.

`reading` reads the files into a `Past` (in `past`). `learning` fits a `HistoricalProfile` to that.
`pattern` defines the profile, which is the model's setting `habits`.
"""
