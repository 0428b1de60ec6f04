"""skorch running a plan: the net, its batches, losses, optimizers and callbacks."""
