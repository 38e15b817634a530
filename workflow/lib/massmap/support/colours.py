"""The colours that every plot gives its measurements and its model."""

DATA_COLOUR, MODEL_COLOUR = "#1f3fbf", "#d62728"
