"""Reading a call's input, whatever the host: batches, masks, priors, truths and streams."""
