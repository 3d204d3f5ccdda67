"""What several methods share: base classes, localization, inflation, resampling and weights."""
