"""The paper's experiments, run through the same passes and calibration as a build."""
