"""The task of 2018: code gives a probability for each sample, and gross AUPRC ranks it."""
