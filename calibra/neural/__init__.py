"""Two small regressors, AMGA and DAN2, and what they share."""
