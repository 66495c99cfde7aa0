"""What `aircomp learn` runs: federated averaging of image classifiers over a simulated link."""
