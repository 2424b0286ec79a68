"""Building the chain: from states to labels, and from transitions to the kernel's moves."""
