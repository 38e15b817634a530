"""The checks of a survey, one module each, and the verdict that follows from them."""
