"""The interfaces, and all else that models, filters and the rest of the frame build on."""
