"""From sketch values to calibrated intervals. Plain arrays in and out."""
